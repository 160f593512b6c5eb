"""What the stages of a run share."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from importlib.metadata import version

from volbreak.calendars.selection import Selection
from volbreak.home import Home
from volbreak.pipeline.outcome.summary import Summary
from volbreak.pipeline.run.budget import Budget
from volbreak.pipeline.run.context import Context
from volbreak.pipeline.run.executor import Executor
from volbreak.settings import Settings
from volbreak.utils.progress import progress
from volbreak.warehouse import runs
from volbreak.warehouse.connection import Database


class Run:
    """A run's warehouse, settings, executor and summary. Only the run's own thread uses it."""

    def __init__(self, flow: str, home: Home, settings: Settings, db: Database) -> None:
        self.flow = flow
        self.home = home
        self.settings = settings
        self.db = db
        self.budget = Budget.of(settings)
        self.context = Context.of(settings, home.scratch)
        self.executor = Executor()
        self.summary = Summary()
        # Results that are damaged or came from another warehouse are kept when they are replaced.
        self.has_foreign_results = False
        # The stock-days of a reprocess, whose removal it accepts.
        self.reprocessed: Selection | None = None
        self.version = version("volbreak")
        self.run_id = runs.start_run(db, flow, self.version, settings.model_dump_json())

    @property
    def is_in_memory(self) -> bool:
        """Whether nothing is kept of the run, as with `find_changes`."""
        return self.db.path is None

    @property
    def n_prices(self) -> int:
        """The prices in one grid."""
        return self.context.calendar.n_intervals(self.settings.minutes) + 1

    def progress(self, label: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
        """Show a stage's progress, unless the run is in memory."""
        return nullcontext(lambda _: None) if self.is_in_memory else progress(label, total)
