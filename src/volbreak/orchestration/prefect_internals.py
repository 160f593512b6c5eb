"""Every use of Prefect that its public interface does not cover.

tests/operations/test_prefect_internals.py names the one that a new version of Prefect has moved.
Imports are inside the functions, because the client must not load the server's modules.
"""

import datetime as dt
import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from volbreak.orchestration.lean_imports import defer_until_called, leaving_out

if TYPE_CHECKING:
    from prefect.futures import PrefectFuture

# What a flow that runs in the command's own process calls.
_TEMPORARY_ROUTERS = ("admin", "artifacts", "csrf_token", "events", "flow_runs", "flows", "logs")


def import_prefect(module: str) -> None:
    """Import a module of Prefect, without building the blocks that volbreak does not use."""
    with leaving_out(deferred=("prefect.blocks.notifications", "prefect.blocks.webhook")):
        import_module(module)


def full_app() -> Any:
    """Prefect's server as an ASGI application, with its UI and its scheduler."""
    from prefect.server.api.server import create_app

    return create_app(final=True)


def temporary_app() -> Any:
    """Prefect's own routes for a flow run, without the services, which take seconds to set up.

    It does not check the password.
    """
    # The task queue is never started, and its result store is slow to import.
    unused = sys.modules["docket._result_store"] = ModuleType("docket._result_store")
    vars(unused)["ResultStorage"] = object
    # Each change of state imports this, and all the other routes with it. Only errors call it.
    defer_until_called("prefect.server.api.server", "is_client_retryable_exception")

    from fastapi import FastAPI, Response
    from prefect.server.exceptions import ObjectNotFoundError
    from sqlalchemy.exc import OperationalError

    app = FastAPI(openapi_url=None, root_path="/api")
    app.add_api_route("/health", lambda: True)
    for name in _TEMPORARY_ROUTERS:  # include_router would build every route a second time
        app.router.routes += import_module(f"prefect.server.api.{name}").router.routes
    app.add_exception_handler(ObjectNotFoundError, lambda *_: Response(status_code=404))
    # SQLite is busy. The client tries again after this status.
    app.add_exception_handler(OperationalError, lambda *_: Response(status_code=503))
    return app


def create_tables(url: str) -> None:
    """Make the server's tables in an empty SQLite database, without its hundred migrations."""
    from prefect.server.database.orm_models import Base
    from sqlalchemy import create_engine
    from sqlalchemy.schema import CreateIndex, CreateTable

    with create_engine(url).begin() as connection:
        connection.exec_driver_sql("PRAGMA synchronous = OFF")
        for table in Base.metadata.tables.values():
            connection.execute(CreateTable(table))
            # The other indexes only speed up a long history, and some are declared twice.
            for index in (index for index in table.indexes if index.unique):
                connection.execute(CreateIndex(index, if_not_exists=True))


def release_result(future: "PrefectFuture[Any]") -> None:
    """Drop a finished future's reference to its result.

    A future is part of a reference cycle. Left in it, dozens of results would wait for the garbage
    collector, which counts objects and not their size.
    """
    future.state.data = None


async def next_cron_date(cron: str, timezone: str) -> dt.datetime | None:
    """When the server's scheduler will next find ``cron`` due. A wrong string is a ValueError."""
    from prefect.server.schemas.schedules import CronSchedule

    return next(iter(await CronSchedule(cron=cron, timezone=timezone).get_dates(n=1)), None)
