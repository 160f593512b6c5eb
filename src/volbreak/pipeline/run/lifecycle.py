"""Start and end a run: take the lock, open the warehouse and record the outcome."""

import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.pipeline.run.budget import Budget
from volbreak.pipeline.run.context import Context
from volbreak.pipeline.run.home_grid import on_home_grid
from volbreak.pipeline.run.lock import writer_lock
from volbreak.pipeline.run.storage_errors import STORAGE_ERRORS, explain
from volbreak.pipeline.run.summary import Summary
from volbreak.pipeline.tables import PUBLISHED_TABLES
from volbreak.settings import Settings, load_settings
from volbreak.warehouse import runs
from volbreak.warehouse.connection import Database, vacuum_on_close
from volbreak.warehouse.publish import publish
from volbreak.warehouse.schema import open_warehouse

# A reader of the warehouse, such as `volbreak status`, is usually gone in a moment.
_MIN_WAIT_FOR_READERS = 10


class Run:
    """What the steps of a run share. Only the flow's own thread uses it."""

    def __init__(self, flow: str, home: Home, settings: Settings, db: Database) -> None:
        self.flow = flow
        self.home = home
        self.settings = settings
        self.db = db
        self.budget = Budget.of(settings)
        self.context = Context.of(settings, home.scratch)
        self.summary = Summary()
        self.version = version("volbreak")
        self.run_id = runs.start_run(db, flow, self.version, settings.model_dump_json())

    def publish(self, hold_back: Collection[str] = ()) -> dict[str, object]:
        """Publish the tables with this run marked completed; returns its columns for ``runs``."""
        ending = runs.ending("completed", **self.summary.run_columns())
        publish(
            self.db,
            self.home.results,
            self.home.scratch,
            PUBLISHED_TABLES,
            run_id=self.run_id,
            ending=ending,
            hold_back=hold_back,
        )
        self.summary.results = str(self.home.results)
        return ending

    def fail(self, error: BaseException) -> None:
        status = "failed" if isinstance(error, Exception) else "interrupted"
        columns = runs.ending(status, error=str(error) or None, **self.summary.run_columns())
        # On a full disk this fails too. The next run then marks this one as interrupted.
        with suppress(*STORAGE_ERRORS):
            runs.update_run(self.db, self.run_id, columns)


@contextmanager
def open_run(
    flow: str, root: str | Path | None, flags: Mapping[str, Any], *, may_regrid: bool = False
) -> Iterator[Run]:
    """Start a run in the home at ``root``. With ``may_regrid``, the home's grid may be changed."""
    home = Home.at(root)
    settings = load_settings(home.settings_file, flags)
    try:
        home.landing.mkdir(parents=True, exist_ok=True)
        with (
            writer_lock(home, flow, settings.wait_seconds),
            _scratch(home),
            _warehouse(home, settings) as db,
        ):
            run = Run(flow, home, on_home_grid(settings, db, home, may_regrid), db)
            try:
                yield run
            except BaseException as error:
                run.fail(error)
                raise
            vacuum_on_close(db)
    except STORAGE_ERRORS as error:
        raise VolbreakError(explain(error, home)) from error


def _warehouse(home: Home, settings: Settings) -> Database:
    return open_warehouse(
        home.warehouse,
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
