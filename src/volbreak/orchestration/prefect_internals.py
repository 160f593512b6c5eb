"""Every use of Prefect that its public interface does not cover.

tests/operations/test_prefect_internals.py names the one that a new version of Prefect has moved.
Imports are inside the functions, because the client must not load the server's modules.
"""

import datetime as dt
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from prefect.futures import PrefectFuture

# What a flow that runs in the command's own process calls.
_TEMPORARY_ROUTERS = (
    "admin",
    "artifacts",
    "concurrency_limits_v2",
    "csrf_token",
    "events",
    "flow_runs",
    "flows",
    "logs",
    "root",
    "task_runs",
)


def full_app() -> Any:
    """Prefect's server as an ASGI application, with its UI and its scheduler."""
    from prefect.server.api.server import create_app

    return create_app(final=True)


def temporary_app() -> Any:
    """Only the routes that a flow run needs. Building the others would take most of a second."""
    from prefect.server import api
    from prefect.server.api import server

    server.API_ROUTERS = tuple(getattr(api, name).router for name in _TEMPORARY_ROUTERS)  # type: ignore[assignment]
    return server.create_app(ephemeral=True)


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
