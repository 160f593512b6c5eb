"""Remove the rows of files that were ingested by mistake."""

from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from glob import escape
from itertools import islice, takewhile
from pathlib import Path

from volbreak.errors import SettingsError, VolbreakError
from volbreak.home import Home
from volbreak.ingest import raw
from volbreak.ingest.files import FileRecord, known_files, located_files, rows_by_file, save_files
from volbreak.run.state import Run
from volbreak.sources.address import Address
from volbreak.sources.discovery import find_files, located, matches_glob
from volbreak.sources.files import path_key
from volbreak.utils.secrets import without_passwords
from volbreak.warehouse.connection import open_to_read
from volbreak.warehouse.schema import stored_version


def withdraw_files(run: Run, patterns: Sequence[str]) -> None:
    """Remove all rows of the files that ``patterns`` name. The files need not exist any more."""
    known = list(known_files(run.db).values())
    chosen = _matching_files(known, patterns, run.home)
    with run.db.transaction():
        withdraw(run, chosen)
    digests = {record.digest for record in chosen if record.digest}
    for record in known_files(run.db).values():
        if record.digest in digests and record.status != "withdrawn":
            run.summary.note(
                "has the same content as a withdrawn file, so those rows are still in the "
                "results. Withdraw it too to remove them.",
                about=record.path,
            )


def withdraw(run: Run, records: Sequence[FileRecord]) -> None:
    """Remove the rows and the options of these sources. Call it within a transaction."""
    if not records:
        return
    raw.remove_files(run.db, [record.file_id for record in records])
    kept = ("file_id", "path", "signature", "digest", "storage", "address")
    withdrawn = [
        FileRecord(
            **{name: getattr(r, name) for name in kept}, status="withdrawn", run_id=run.run_id
        )
        for r in records
    ]
    save_files(run.db, withdrawn)
    run.summary.files["withdrawn"] += len(withdrawn)


def preview_withdrawal(home: Home, patterns: Sequence[str]) -> dict[str, int]:
    """The files that ``patterns`` name, each with the number of rows held. Nothing is written."""
    with open_to_read(home.warehouse) as db:
        stored_version(db, home.warehouse)
        n_rows = rows_by_file(db)
        chosen = _matching_files(located_files(db, home), patterns, home)
    return {record.path: n_rows.get(record.file_id, 0) for record in chosen}


def refuse_unset_variables(patterns: Sequence[str]) -> None:
    """Refuse what ``"$DIR"``, ``"$DIR/"`` and ``"$DIR/*"`` become when ``DIR`` is not set."""
    for pattern in patterns:
        if not pattern.strip().strip("/\\*") and (not pattern.strip() or Path(pattern).root):
            raise SettingsError(
                f"{pattern!r} names no file or folder, as happens when a shell variable is not "
                "set. Nothing was withdrawn. Name the files, or the folder that holds them."
            )


def _matching_files(
    known: Sequence[FileRecord], patterns: Sequence[str], home: Home
) -> list[FileRecord]:
    refuse_unset_variables(patterns)
    by_parts = {Path(record.path).parts: record for record in known}
    in_order = sorted(by_parts)
    tables = [
        (str(Path(*parts)), parts) for parts, r in by_parts.items() if r.storage == "database"
    ]

    def under(path: Path) -> list[tuple[str, ...]]:
        later = islice(in_order, bisect_left(in_order, path.parts), None)
        inside = takewhile(lambda parts: parts[: len(path.parts)] == path.parts, later)
        return [*inside, *(parts for key, parts in tables if key.startswith(f"{path}#"))]

    def on_disk(pattern: str) -> list[tuple[str, ...]]:
        path = Path(pattern)
        matches = under(Path(path_key(path.absolute())))
        if not matches and path.is_dir():  # `..`, or a link to a folder
            matches = under(path.resolve())
        elif not matches and not path.exists():
            # The name of the working folder is no pattern, whatever characters it has.
            matches = matching(Path(path_key(Path(escape(str(Path.cwd()))) / path)))
            with suppress(VolbreakError):  # those that `run` reached through links
                linked = (Path(path_key(found)).parts for found in find_files([pattern]))
                matches += [parts for parts in linked if parts in by_parts]
        return matches

    def matching(glob: Path) -> list[tuple[str, ...]]:
        return [parts for parts in in_order if matches_glob(parts, glob.parts)]

    chosen: set[tuple[str, ...]] = set()
    for pattern in patterns:
        if isinstance(place := located(pattern), Address):
            matches = under(Path(str(place))) or matching(Path(str(place)))
        else:
            matches = on_disk(place)
        if not matches:
            raise SettingsError(
                f"{without_passwords(pattern)}: no such file was ingested into {home.root}. "
                'List those that were with `volbreak sql "SELECT path FROM sources"`.'
            )
        chosen.update(matches)
    return [by_parts[parts] for parts in sorted(chosen)]
