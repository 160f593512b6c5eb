"""Export the published results: on request, and to the targets of ``export`` after each run."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from volbreak.errors import RefusedFileError, VolbreakError
from volbreak.home import Home
from volbreak.pipeline.export.databases import write_to_duckdb, write_to_postgresql
from volbreak.pipeline.export.folders import write_parquet
from volbreak.pipeline.run.state import Run
from volbreak.pipeline.tables import PUBLISHED_TABLES
from volbreak.sources.address import Address, cause_in
from volbreak.sources.databases import POSTGRESQL, engine_of, explained
from volbreak.sources.discovery import located
from volbreak.sources.tables import too_slow
from volbreak.utils.background import in_background
from volbreak.utils.secrets import without_passwords
from volbreak.warehouse.connection import Database
from volbreak.warehouse.publish import open_published

_DUCKDB_ENDINGS = (".duckdb", ".ddb", ".db")


def export_after_publication(run: Run) -> None:
    """A failure is reported and stops nothing. Every run exports, so the next one tries again."""
    for target in run.settings.export:
        try:
            name = export(run.home, target, run.settings.timeout_seconds, root=run.home.root)
        except VolbreakError as error:
            run.summary.not_exported.append(
                f"{error} The results are published, and the next run exports them again."
            )
        else:
            run.summary.exported.append(name)


def export(home: Home, target: str, timeout: float, root: Path | None = None) -> str:
    """Write the tables to ``target``; returns its name. A relative path starts from ``root``."""
    place: Address | Path | None = None
    name = without_passwords(target)

    def write(report: Callable[[str], None]) -> None:
        assert place is not None
        with open_published(home) as results:
            tables = [table for table in PUBLISHED_TABLES if table in results.table_names()]
            for table in written_tables(home, results, tables, place, timeout):
                report(table)

    try:
        place = place_of(target, root)
        name = str(place)
        list(in_background(write, timeout=timeout))
    except RefusedFileError as error:
        cause = error.cause
    except VolbreakError as error:
        cause = str(error)
    except TimeoutError:
        cause = too_slow(timeout)
    except Exception as error:  # each driver has its own classes
        cause = explained(place.cause_of(error) if isinstance(place, Address) else cause_in(error))
    else:
        return name
    raise VolbreakError(f"The export to {name} failed: {cause}")


def place_of(target: str, root: Path | None) -> Address | Path:
    place = located(target, root)
    if isinstance(place, Address):
        return place
    if not place.strip() or "password=" in place or "*" in place:
        raise VolbreakError(
            "give a folder, a .duckdb file, or a URL such as postgresql://… or s3://…."
        )
    return Path(os.path.realpath(Path(root or "", place)))


def written_tables(
    home: Home, results: Database, tables: list[str], place: Address | Path, timeout: float
) -> Iterator[str]:
    """Yields each table once it is written. A reader sees none of them before the end."""
    if isinstance(place, Address):
        write = write_to_postgresql if POSTGRESQL.match(place.scheme) else write_parquet
        return write(results, tables, place, timeout)
    if home.owns(place / "x") or home.owns(place) or place.is_relative_to(home.landing):
        raise VolbreakError("that is the home's own. Choose another place.")
    if place.is_file() and engine_of(place) != "DuckDB":
        raise VolbreakError("it is a file, and no DuckDB database. Name a folder or a new file.")
    if place.is_file() or (place.suffix in _DUCKDB_ENDINGS and not place.is_dir()):
        return write_to_duckdb(results, tables, place, timeout)
    return write_parquet(results, tables, place, timeout)
