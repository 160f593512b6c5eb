"""Every use of Prefect beyond its client: its server's entry points, and a future's result.

tests/orchestration/test_prefect_internals.py names the one that a new version of Prefect has moved.
Imports are inside the functions, because the client must not load the server's modules.
"""

import asyncio
import datetime as dt
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from prefect.futures import PrefectFuture


def server_app(*, is_temporary: bool) -> Any:
    """Prefect's server as an ASGI application. A temporary one has no UI and no scheduler."""
    from prefect.server.api.server import create_app

    return create_app(ephemeral=is_temporary, webserver_only=is_temporary, final=True)


def migrate_database() -> None:
    """Bring the server's database up to date, as ``prefect server database upgrade`` does."""
    from prefect.server.database import provide_database_interface

    asyncio.run(provide_database_interface().create_db())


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
