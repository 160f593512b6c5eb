"""Follow a home that was copied or moved: the files inside it are those at its new place."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from volbreak.home import Home
from volbreak.sources.files import digest
from volbreak.warehouse.connection import Database
from volbreak.warehouse.files import FileRecord, known_files, save_files


def follow_home(db: Database, home: Home) -> None:
    """Record where the home is now, and store the paths inside it relative to it."""
    if db.recall("home") != str(home.root):
        records = located_files(db, home)
        with db.transaction():
            db.remember("home", str(home.root))
            save_files(db, records)


def located_files(db: Database, home: Home) -> list[FileRecord]:
    """The known files, with the paths that they have now. Nothing is written."""
    former = db.recall("home")
    return relocated(list(known_files(db).values()), Path(former) if former else None, home)


def relocated(records: Sequence[FileRecord], former: Path | None, home: Home) -> list[FileRecord]:
    """``records`` with those that lay in the ``former`` folder of the home moved to ``home``."""
    former = former or _infer_former_root(records, home)
    taken = {record.path for record in records}

    def moved(record: FileRecord) -> FileRecord:
        if not Path(record.path).is_relative_to(former):
            return record
        path = str(home.root / Path(record.path).relative_to(former))
        return record if path in taken else replace(record, path=path)

    return list(records) if former == home.root else [moved(record) for record in records]


def _infer_former_root(records: Sequence[FileRecord], home: Home) -> Path:
    """Where a home was that did not record it, as none did up to schema version 2.

    It is a folder whose recorded files are now in ``home`` under the same relative paths. If
    they are still in that folder too, it must itself be a home, and most of them must be here.
    """
    taken = {Path(record.path) for record in records}
    outside = [record for record in records if not Path(record.path).is_relative_to(home.root)]
    entries = {entry.name for entry in home.root.iterdir()}
    copies: dict[Path, list[tuple[FileRecord, Path]]] = defaultdict(list)
    for record in outside:
        parts = Path(record.path).parts
        for depth in range(1, len(parts)):
            if parts[depth] in entries:
                copy = home.root.joinpath(*parts[depth:])
                if copy not in taken and copy.is_file():
                    copies[Path(*parts[:depth])].append((record, copy))

    def is_former_root(folder: Path) -> bool:
        paths = (Path(record.path) for record in outside)
        n_left = sum(path.is_relative_to(folder) and _exists(path) for path in paths)
        is_home = _exists(Home(folder).landing)
        if n_left and not (is_home and 2 * len(copies[folder]) >= n_left):
            return False
        # A file in landing/ may have been downloaded again since. Elsewhere a name is too little.
        return any(
            copy.is_relative_to(home.landing) or record.digest in (None, digest(copy))
            for record, copy in copies[folder]
        )

    ranked = sorted(copies, key=lambda folder: (-len(copies[folder]), len(folder.parts)))
    return next(filter(is_former_root, ranked), home.root)


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # another user's folder
        return False
