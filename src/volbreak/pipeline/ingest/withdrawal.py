"""Remove the rows of files that were ingested by mistake."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from volbreak.errors import SettingsError
from volbreak.pipeline.ingest.catalog import path_key
from volbreak.pipeline.run.lifecycle import Run
from volbreak.warehouse import raw
from volbreak.warehouse.files import FileRecord, known_files, save_files


def withdraw_files(run: Run, patterns: Sequence[str]) -> None:
    """Remove all rows of the files that ``patterns`` name. The files need not exist any more."""
    known = known_files(run.db)
    chosen: dict[str, FileRecord] = {}
    for pattern in patterns:
        key = path_key(Path(pattern).expanduser().absolute())
        inside = [path for path in known if Path(path).is_relative_to(key)]
        matches = inside or [path for path in known if fnmatchcase(path, key)]
        if not matches:
            raise SettingsError(
                f"{pattern}: no such file was ingested into {run.home.root}. List those that were "
                'with `volbreak sql "SELECT path FROM sources"`.'
            )
        chosen |= {path: known[path] for path in matches}
    withdrawn = [
        FileRecord(
            r.file_id,
            r.path,
            "withdrawn",
            signature=r.signature,
            digest=r.digest,
            run_id=run.run_id,
        )
        for r in chosen.values()
    ]
    with run.db.transaction():
        raw.remove_files(run.db, [record.file_id for record in withdrawn])
        save_files(run.db, withdrawn)
    run.summary.files["withdrawn"] += len(withdrawn)
