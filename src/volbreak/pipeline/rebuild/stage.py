"""The steps of a rebuild, in order.

The new warehouse is built in the scratch folder. It takes the old one's place once it holds all the
results, and only then publishes. So a rebuild that fails, is refused or is killed leaves the
published results as they were, beside a warehouse that knows them.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.pipeline.ingest.catalog import FileCatalog
from volbreak.pipeline.ingest.worker import ReadJob
from volbreak.pipeline.rebuild.precedence import recover_precedence
from volbreak.pipeline.rebuild.sources import Sources, restore_sources
from volbreak.pipeline.run.lifecycle import open_within_budget
from volbreak.pipeline.run.state import Run
from volbreak.pipeline.tables import TABLES
from volbreak.settings import (
    CLEANING_SETTINGS,
    GRID_SETTINGS,
    TEST_SETTINGS,
    UNSET,
    Settings,
    load_settings,
)
from volbreak.utils.atomic import keep_copy, put_in_place, set_aside_name
from volbreak.warehouse import rebuild
from volbreak.warehouse.connection import DamagedError, Database, detached
from volbreak.warehouse.publish import open_published
from volbreak.warehouse.schema import stored_version
from volbreak.wording.phrases import count, first_of, some_of

_MAX_NAMED = 50


class RebuildStage:
    """Carries over what the results know, names the files to read, and checks for losses."""

    def __init__(self, home: Home) -> None:
        self.home = home
        self.set_aside: Path | None = None
        self._sources = Sources()

    def published_settings(self) -> dict[str, Any]:
        """The settings that gave the published results, so that the rebuild gives the same."""
        with self._published() as results:
            used = json.loads(rebuild.last_settings(results) or "{}")
        names = (*GRID_SETTINGS, *CLEANING_SETTINGS, *TEST_SETTINGS)
        settings = Settings().pick(*names) | {name: used[name] for name in names if name in used}
        for name in ("symbol_map", "groups"):
            settings[name] = used.get(name) and str(self._lookup_file(name, Path(used[name])))
        return {name: UNSET if v is None else v for name, v in settings.items()} if used else {}

    @contextmanager
    def new_warehouse(self, home: Home, settings: Settings) -> Iterator[Database]:
        """A warehouse with the published history, in the scratch folder."""
        with open_within_budget(home.scratch / home.warehouse.name, home, settings) as db:
            with self._published() as results:
                history = [table.name for table in TABLES if table.content != "prices"]
                rebuild.copy_history(results, db, history)
            yield db

    def take_the_old_ones_place(self, run: Run) -> None:
        """The old warehouse is kept. At no instant is the home without one."""
        warehouse = self.home.warehouse
        with detached(run.db, warehouse) as draft:
            if warehouse.exists():
                self.set_aside = keep_copy(warehouse)
            if (log := Path(f"{warehouse}.wal")).exists():
                log.replace(f"{self.set_aside or set_aside_name(warehouse)}.wal")
            put_in_place(draft, warehouse)

    def files_to_read(self, catalog: FileCatalog, places: Sequence[str]) -> list[ReadJob]:
        """Record the published files. Moved ones are also looked for in ``places``."""
        with self._published() as results:
            rows = results.frame("FROM sources ORDER BY path").to_dicts()
        self._sources = restore_sources(catalog, rows, places)
        return self._sources.jobs

    def restore_order(self, run: Run) -> None:
        recover_precedence(run, self._sources.unranked)

    def check_losses(self, run: Run, allow_shrink: bool) -> None:
        """Name what was not found, and fail if a stock would have fewer days than published."""
        with self._published() as results:
            spans = results.frame("SELECT symbol, first_date, last_date, n_days FROM stock_summary")
        lost = rebuild.lost_days(run.db, spans, run.settings.since, run.settings.until)
        sources = self._sources
        causes = [
            *(f"Not found: {path}" for path in sources.missing),
            *(f"Changed since it was read: {path}" for path in sources.changed),
            *(f"Refused: {reason}" for reason in run.summary.refused),
        ]
        loss = (
            f"{count(sum(lost.values()), 'stock-day')} of {count(len(lost), 'stock')} "
            f"({some_of(list(lost), 5)})"
        )
        if lost and not allow_shrink:
            causes = first_of(causes, _MAX_NAMED) or [
                "All files were found. The days may come from an earlier version of a file, or "
                "fail today's checks."
            ]
            raise VolbreakError(
                f"The results would shrink by {loss}, so nothing was changed.\n"
                + "".join(f"  {cause}\n" for cause in causes)
                + "Put the files back, or name their new folder: `volbreak rebuild FOLDER`. "
                "To publish the smaller results, use `volbreak rebuild --allow-shrink`."
            )
        for cause in first_of(causes[: len(sources.missing) + len(sources.changed)], _MAX_NAMED):
            run.summary.note(cause)
        if lost:
            run.summary.note(f"The results have shrunk by {loss}.")

    @contextmanager
    def _published(self) -> Iterator[Database]:
        start_again = "move warehouse.duckdb away, if any, and load the files with `volbreak run`"
        if not self.home.results.exists():
            raise VolbreakError(
                f"{self.home.results} does not exist, and a rebuild takes its list of files from "
                f"there. Restore it from a backup, or {start_again}."
            )
        try:
            with open_published(self.home) as results:
                if not stored_version(results, self.home.results):
                    raise DamagedError
                yield results
        except DamagedError as error:
            raise VolbreakError(
                f"{self.home.results} is damaged, and a rebuild takes its list of files from "
                "there. If the warehouse is whole, move the results away: `volbreak run` "
                f"publishes them again. If not, restore a backup, or {start_again}."
            ) from error

    def _lookup_file(self, name: str, used: Path) -> Path:
        """The symbol map or groups file that the last run used, which may have moved."""
        configured: Path | None = getattr(load_settings(self.home.settings_file, {}), name)
        if configured and (configured.name == used.name or not used.is_file()):
            return configured
        for path in (used, self.home.root / used.name):
            if path.is_file():
                return path
        raise VolbreakError(
            f"The published results were made with {name} = {used}, which is not there. Put it "
            f"back, or set {name} in {self.home.settings_file}."
        )
