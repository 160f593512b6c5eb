"""Export the published results: on request, and to the targets of ``export`` after each run."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from volbreak.errors import RefusedFileError, VolbreakError
from volbreak.export.databases import write_to_duckdb, write_to_postgresql
from volbreak.export.folders import write_parquet
from volbreak.export.job import Export
from volbreak.home import Home
from volbreak.run.summary import keep, kept
from volbreak.settings import Settings
from volbreak.sources.address import Address, cause_in
from volbreak.sources.databases import POSTGRESQL, engine_of, explained
from volbreak.sources.discovery import located
from volbreak.sources.tables import too_slow
from volbreak.utils.batching import in_background
from volbreak.utils.secrets import without_passwords
from volbreak.warehouse.results import open_published

_DUCKDB_ENDINGS = (".duckdb", ".ddb", ".db")


def export_to_all(
    home: Home, settings: Settings, may_replace: bool = False
) -> tuple[list[str], list[str]]:
    """Write to each target of ``export``; returns the names of those written, and the failures.

    Each counts as behind until it is written, so that `status` also knows of a killed export.
    """
    names = [_name(target, home.root) for target in settings.export]
    behind = kept(home, "not-exported")
    keep(home, "not-exported", {name: behind.get(name, "") for name in names})
    exported, failures = [], []
    for name, target in zip(names, settings.export, strict=True):
        try:
            exported.append(export_to(home, target, settings, home.root, may_replace))
        except VolbreakError as error:
            failures.append(
                f"{error} The results are published, and the next run exports them again."
            )
            keep(home, "not-exported", kept(home, "not-exported") | {name: failures[-1]})
    return exported, failures


def export_to(
    home: Home, target: str, settings: Settings, root: Path | None = None, may_replace: bool = False
) -> str:
    """Write the tables to ``target``; returns its name. A relative path starts from ``root``."""
    place: Address | Path | None = None
    name, timeout = _name(target, root), settings.timeout_seconds

    def write(report: Callable[[str], None]) -> None:
        assert place is not None
        with open_published(home) as results:
            export = Export(home, results, settings.export_schema, timeout, may_replace)
            for table in written_tables(export, place):
                report(table)

    try:
        place = place_of(target, root)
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
        behind = kept(home, "not-exported")
        keep(home, "not-exported", {other: why for other, why in behind.items() if other != name})
        return name
    raise VolbreakError(f"The export to {name} failed: {cause}")


def _name(target: str, root: Path | None) -> str:
    try:
        return str(place_of(target, root))
    except VolbreakError:
        return str(without_passwords(target))


def place_of(target: str, root: Path | None) -> Address | Path:
    place = located(target, root)
    if isinstance(place, Address):
        return place
    if not place.strip() or "*" in place:
        raise VolbreakError(
            "give a folder, a .duckdb file, or a URL such as postgresql://… or s3://…."
        )
    return Path(os.path.realpath(Path(root or "", place)))


def written_tables(export: Export, place: Address | Path) -> Iterator[str]:
    """Yields each table once it is written. A reader sees none of them before the end."""
    if isinstance(place, Address):
        write = write_to_postgresql if POSTGRESQL.match(place.scheme) else write_parquet
        return write(export, place)
    home = export.home
    if home.owns(place / "x") or home.owns(place) or place.is_relative_to(home.landing):
        raise VolbreakError("that is the home's own. Choose another place.")
    if place.is_file() and engine_of(place) != "DuckDB":
        raise VolbreakError("it is a file, and no DuckDB database. Name a folder or a new file.")
    if place.is_file() or (place.suffix in _DUCKDB_ENDINGS and not place.is_dir()):
        return write_to_duckdb(export, place)
    return write_parquet(export, place)
