"""Start and end a run: take the lock, open the warehouse and record the outcome."""

import shutil
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.pipeline.home.grid import on_home_grid
from volbreak.pipeline.home.origin import check_origin, keep_copy
from volbreak.pipeline.home.relocation import follow_home
from volbreak.pipeline.outcome.summary import Summary
from volbreak.pipeline.run.budget import Budget
from volbreak.pipeline.run.context import Context
from volbreak.pipeline.run.lock import writer_lock
from volbreak.pipeline.run.storage_errors import STORAGE_ERRORS, explain
from volbreak.pipeline.tables import PUBLISHED_TABLES
from volbreak.settings import Settings, load_settings
from volbreak.warehouse import runs
from volbreak.warehouse.connection import DamagedError, Database, vacuum_on_close
from volbreak.warehouse.publish import publish, publish_run
from volbreak.warehouse.schema import open_warehouse

# A reader of the warehouse, such as `volbreak status`, is usually gone in a moment.
_MIN_WAIT_FOR_READERS = 10

WarehouseOpener = Callable[[Home, Settings], AbstractContextManager[Database]]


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
        # Results that are damaged or came from another warehouse are kept when they are replaced.
        self.has_foreign_results = False
        self.version = version("volbreak")
        self.run_id = runs.start_run(db, flow, self.version, settings.model_dump_json())

    def publish(self, hold_back: Collection[str] = (), as_copy: bool = False) -> dict[str, object]:
        """Publish the tables with this run marked completed; returns its columns for ``runs``.

        ``as_copy`` adds the run to a copy of the last results, for when nothing else has changed.
        """
        if self.has_foreign_results and self.home.results.exists():
            kept = keep_copy(self.home.results)
            self.has_foreign_results = False
            self.summary.note(
                f"The former results were damaged or not this warehouse's: see {kept}"
            )
        ending = runs.ending("completed", **self.summary.run_columns())
        places = self.db, self.home.results, self.home.scratch
        if as_copy:
            publish_run(*places, run_id=self.run_id, ending=ending)
        else:
            publish(
                *places, PUBLISHED_TABLES, run_id=self.run_id, ending=ending, hold_back=hold_back
            )
        self.summary.results = str(self.home.results)
        return ending

    def fail(self, error: BaseException) -> None:
        status = "failed" if isinstance(error, Exception) else "interrupted"
        columns = runs.ending(status, error=str(error) or None, **self.summary.run_columns())
        # On a full disk this fails too. The next run then marks this one as interrupted.
        with suppress(*STORAGE_ERRORS, DamagedError):
            runs.update_run(self.db, self.run_id, columns)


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
                run.fail(error)
                raise
            vacuum_on_close(db)
    except STORAGE_ERRORS as error:
        raise VolbreakError(explain(error, home)) from error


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
