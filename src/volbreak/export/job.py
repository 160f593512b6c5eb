"""What an export writes, and whether it may replace what its target holds."""

import datetime as dt
import socket
from dataclasses import dataclass

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.warehouse.connection import Database
from volbreak.warehouse.runs import has_run
from volbreak.warehouse.tables import PUBLISHED_TABLES

LAST_RUN = "SELECT run_id, started_at FROM {} ORDER BY run_id DESC LIMIT 1"


@dataclass(frozen=True)
class Export:
    """The published ``results`` of ``home``. With ``may_replace``, they replace another home's."""

    home: Home
    results: Database
    schema: str
    timeout: float
    may_replace: bool = False

    @property
    def tables(self) -> list[str]:
        published = self.results.table_names()
        return [table for table in PUBLISHED_TABLES if table in published]

    @property
    def run_id(self) -> int:
        return int(self.results.value("SELECT max(run_id) FROM runs"))

    @property
    def owner(self) -> str:
        """The home, as a target records it."""
        return f"{self.home.root} on {socket.gethostname()}"

    def check_owner(self, owner: str | None, last_run: list[tuple[int, dt.datetime]]) -> None:
        """Fail if the target holds another home's results. Version 0.3 recorded no ``owner``.

        A home that has moved knows the target's ``last_run``; one that was restored has its place.
        """
        if self.may_replace or owner == self.owner or not (owner or last_run):
            return
        if not (last_run and has_run(self.results, *last_run[0])):
            raise VolbreakError(
                f"it holds the results of {f'the home {owner}' if owner else 'another home'}, so "
                "nothing was changed. Give each home its own folder, or in a database its own "
                "export_schema. If that home is gone, use `volbreak export --replace`."
            )
