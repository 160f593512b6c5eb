"""Start and end a run: take the lock, open the warehouse and record the outcome."""

import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.pipeline.home.grid import on_home_grid
from volbreak.pipeline.home.origin import check_origin
from volbreak.pipeline.home.relocation import follow_home
from volbreak.pipeline.run.budget import Budget
from volbreak.pipeline.run.lock import writer_lock
from volbreak.pipeline.run.state import Run
from volbreak.pipeline.run.storage_errors import STORAGE_ERRORS, explain
from volbreak.settings import Settings, load_settings
from volbreak.warehouse import runs
from volbreak.warehouse.connection import DamagedError, Database, vacuum_on_close
from volbreak.warehouse.schema import open_warehouse

# A reader of the warehouse, such as `volbreak status`, is usually gone in a moment.
_MIN_WAIT_FOR_READERS = 10

WarehouseOpener = Callable[[Home, Settings], AbstractContextManager[Database]]


@contextmanager
def open_run(
    flow: str,
    root: str | Path | None,
    flags: Mapping[str, Any],
    *,
    may_regrid: bool = False,
    replace_results: bool = False,
    warehouse: WarehouseOpener | None = None,
) -> Iterator[Run]:
    """Start a run in the home at ``root``.

    With ``may_regrid``, the home's grid may be changed. With ``replace_results``, the run may
    publish over results from another warehouse. ``warehouse`` opens one in place of the home's.
    """
    home = Home.at(root)
    settings = load_settings(home.settings_file, flags)
    try:
        home.landing.mkdir(parents=True, exist_ok=True)
        with (
            writer_lock(home, flow, settings.wait_seconds),
            _scratch(home),
            warehouse(home, settings) if warehouse else _own(home, settings, replace_results) as db,
        ):
            is_origin = check_origin(home, db, replace_results)
            follow_home(db, home)
            run = Run(flow, home, on_home_grid(settings, db, home, may_regrid), db)
            run.has_foreign_results = not is_origin
            try:
                yield run
            except BaseException as error:
                _record_failure(run, error)
                raise
            vacuum_on_close(db)
    except STORAGE_ERRORS as error:
        raise VolbreakError(explain(error, home)) from error


def _record_failure(run: Run, error: BaseException) -> None:
    status = "failed" if isinstance(error, Exception) else "interrupted"
    columns = runs.ending(status, error=str(error) or None, **run.summary.run_columns())
    # On a full disk this fails too. The next run then marks this one as interrupted.
    with suppress(*STORAGE_ERRORS, DamagedError):
        runs.update_run(run.db, run.run_id, columns)


def _own(home: Home, settings: Settings, replace_results: bool) -> Database:
    if not home.warehouse.exists():
        check_origin(home, None, replace_results)  # before an empty warehouse takes its place
    return open_within_budget(home.warehouse, home, settings)


def open_within_budget(path: Path, home: Home, settings: Settings) -> Database:
    """The warehouse at ``path``, with its share of the memory and the home's scratch folder."""
    return open_warehouse(
        path,
        memory_bytes=Budget.of(settings).duckdb_bytes,
        spill=home.scratch / "spill",
        wait_seconds=max(settings.wait_seconds, _MIN_WAIT_FOR_READERS),
    )


@contextmanager
def _scratch(home: Home) -> Iterator[None]:
    shutil.rmtree(home.scratch, ignore_errors=True)
    home.scratch.mkdir(exist_ok=True)
    try:
        yield
    finally:
        shutil.rmtree(home.scratch, ignore_errors=True)
