"""Start and end a run: take the lock, open the warehouse, and record or explain a failure."""

import datetime as dt
import errno
import os
import shutil
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.ingest.files import follow_home
from volbreak.ingest.reprocessing import on_home_grid
from volbreak.run.state import Budget, Run
from volbreak.settings import Settings, load_settings
from volbreak.utils.progress import say
from volbreak.warehouse import runs
from volbreak.warehouse.connection import DATABASE_ERRORS, DamagedError, Database, vacuum_on_close
from volbreak.warehouse.results import open_published
from volbreak.warehouse.schema import open_warehouse

# A reader of the warehouse, such as `volbreak status`, is usually gone in a moment.
_MIN_WAIT_FOR_READERS = 10

WarehouseOpener = Callable[[Home, Settings], AbstractContextManager[Database]]

_HOLDER = ".writer"

_STORAGE_ERRORS = (OSError, MemoryError, *DATABASE_ERRORS)

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PERMANENT = (*_FULL, errno.EACCES, errno.EPERM, errno.EROFS)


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
            is_origin = _check_origin(home, db, replace_results)
            follow_home(db, home)
            run = Run(flow, home, on_home_grid(settings, db, home, may_regrid), db)
            run.has_foreign_results = not is_origin
            try:
                yield run
            except BaseException as error:
                _record_failure(run, error)
                raise
            vacuum_on_close(db)
    except _STORAGE_ERRORS as error:
        raise VolbreakError(explain(error, home)) from error


def _record_failure(run: Run, error: BaseException) -> None:
    status = "failed" if isinstance(error, Exception) else "interrupted"
    columns = runs.ending(status, error=str(error) or None, **run.summary.run_columns())
    # On a full disk this fails too. The next run then marks this one as interrupted.
    with suppress(*_STORAGE_ERRORS, DamagedError):
        runs.update_run(run.db, run.run_id, columns)


def _own(home: Home, settings: Settings, replace_results: bool) -> Database:
    if not home.warehouse.exists():
        _check_origin(home, None, replace_results)  # before an empty warehouse takes its place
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


def lock_holder(home: Home) -> str:
    """The command and process that hold the lock, if recorded."""
    with suppress(OSError):
        return (home.root / _HOLDER).read_text(encoding="utf-8") or "another process"
    return "another process"


@contextmanager
def writer_lock(home: Home, flow: str, wait_seconds: float) -> Iterator[None]:
    """Hold the home's lock, which the system releases if this process dies."""
    lock = FileLock(home.root / ".writer.lock")
    holder = home.root / _HOLDER

    def held() -> str:
        return f"{home.root} is being written by {lock_holder(home)}."

    try:
        try:
            lock.acquire(timeout=0)
        except Timeout:
            if wait_seconds:
                say(f"{held()} Waiting up to {wait_seconds:g} seconds.")
            lock.acquire(timeout=wait_seconds)
    except Timeout:
        raise VolbreakError(
            f"{held()} Try again when it has ended, or queue behind it with --wait SECONDS."
        ) from None
    try:
        since = dt.datetime.now(dt.UTC)
        holder.write_text(
            f"`volbreak {flow}`, process {os.getpid()} on {socket.gethostname()}, "
            f"since {since:%Y-%m-%d %H:%M:%S} UTC",
            encoding="utf-8",
        )
        yield
    finally:
        with suppress(OSError):  # Windows refuses while another process reads it
            holder.unlink()
        lock.release()


def _check_origin(home: Home, db: Database | None, may_replace: bool) -> bool:
    """Whether the results, if any, came from ``db``, which is None if there is no warehouse.

    If they did not, this fails, unless ``may_replace`` or they are damaged. A warehouse records a
    run, with its start to the microsecond, before that run can publish. So a new warehouse, an
    older backup and another home's all lack the run that published the results.
    """
    if not home.results.exists():
        return True
    try:
        with open_published(home) as results:
            last = runs.last_run(results)
    except DamagedError:
        return False
    if db and last and runs.has_run(db, *last):
        return True
    if may_replace:
        return False
    if last is None:
        raise VolbreakError(
            f"{home.results} was not made by volbreak. Move it, or use another --home."
        )
    cause, kept = "is missing", "start again from nothing"
    if db:
        cause = "does not know that run, so it is new, an older backup or another home's"
        kept = "publish from this warehouse all the same"
    raise VolbreakError(
        f"{home.results} was published by run {last[0]} on {last[1]:%Y-%m-%d %H:%M} UTC, but "
        f"{home.warehouse.name} {cause}. Nothing was changed. Put the right warehouse back, or "
        f"make it again from the files with `volbreak rebuild`. To {kept}, use "
        "`volbreak run --replace-results`."
    )


def is_transient(error: BaseException) -> bool:
    """Whether ``error`` is an I/O error that may not recur on a retry."""
    is_io = isinstance(error, OSError) or "IO Error" in str(error)
    return is_io and not _mentions(error, _PERMANENT) and "invalidated" not in str(error)


def explain(error: BaseException, home: Home) -> str:
    # ERROR_ACCESS_DENIED and ERROR_SHARING_VIOLATION, from renaming a file or over one.
    is_in_use = getattr(error, "winerror", None) in (5, 32)
    if isinstance(error, OSError) and is_in_use and error.filename2:
        path = home.results if Path(error.filename2) == home.results else error.filename
        return (
            f"{path} cannot be replaced, because Windows does not allow that while a program has "
            "it open. Close your viewers and notebooks and run again. The published results are "
            "whole."
        )
    if _mentions(error, _FULL):
        fix = "Free some space"
    elif isinstance(error, MemoryError) or "Out of Memory" in str(error):
        fix = "Raise memory_gb"
    else:
        fix = "Remove the cause"
    cause = str(error).strip().splitlines()[0] if str(error).strip() else type(error).__name__
    return (
        f"The run in {home.root} had to stop: {cause}. The published results are whole. "
        f"{fix} and run again; the work that was stored is not repeated."
    )


def _mentions(error: BaseException, codes: tuple[int, ...]) -> bool:
    # DuckDB and Polars pass on the system's message, but not its error number.
    return any(os.strerror(code) in str(error) for code in codes)
