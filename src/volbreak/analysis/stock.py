"""One stock's valid days, and what the tests find in them."""

import datetime as dt
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from volbreak.calendars.calendar import Calendar, calendar_for, clock_of_year
from volbreak.errors import UntestableError
from volbreak.feed.changes import FeedChange
from volbreak.feed.history import FeedHistory
from volbreak.feed.suspects import changes_of_extremes
from volbreak.feed.watch import find_feed_changes
from volbreak.grids.facts import DayFacts
from volbreak.settings import Settings
from volbreak.stats.days import Grid

if TYPE_CHECKING:
    from volbreak.stats.pooled.relative import Peers
    from volbreak.stats.results import Analysis

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class StockDays:
    """A stock's valid days in order. If it has ``peers``, it is tested relative to them.

    It has ``highs`` and ``lows`` only if it is to be measured by its ranges.
    """

    dates: NDArray[np.datetime64]
    prices: NDArray[np.float64]
    highs: NDArray[np.float64] | None
    lows: NDArray[np.float64] | None
    facts: DayFacts
    peers: "Peers | None"


@dataclass(frozen=True, eq=False)
class Stock:
    """All that the per-stock tables are made from. It has an ``analysis``, or ``why_untested``."""

    settings: Settings
    calendar: Calendar
    dates: NDArray[np.datetime64]
    feed: FeedHistory
    feed_changes: list[FeedChange]
    analysis: "Analysis | None"
    why_untested: str | None
    uses_ranges: bool

    def day(self, number: int) -> dt.date:
        """The date of the valid day with this ``number``, counted from 1."""
        day: dt.date = self.dates[number - 1].item()
        return day


def analyse_stock(days: StockDays, settings: Settings) -> Stock:
    calendar = calendar_for(settings)
    last_date = days.dates[-1].item() if len(days.dates) else calendar.last_day
    feed = FeedHistory(
        days.prices, days.facts, clock_of_year(calendar, settings.minutes, last_date)
    )
    analysis, why_untested = _analysis(days, settings)
    changes = find_feed_changes(feed)
    if analysis and days.highs is not None and days.lows is not None:
        changes += changes_of_extremes(feed, days.highs, days.lows, analysis.changes)
    return Stock(
        settings,
        calendar,
        days.dates,
        feed,
        changes,
        analysis,
        why_untested,
        days.highs is not None,
    )


def _analysis(days: StockDays, settings: Settings) -> tuple["Analysis | None", str | None]:
    """The stock's analysis, or else why there is none."""
    from volbreak.stats.analysis import analyse  # a run with nothing new is spared SciPy's import

    if (n_days := len(days.dates)) < settings.min_days:
        return None, f"{n_days} valid days in the tested window; min_days is {settings.min_days}"

    def test(grid: Grid) -> "Analysis":
        rules = settings.pick("method", "alpha", "min_days", "explained_variance", "calibration")
        return analyse(grid.prices, highs=grid.highs, lows=grid.lows, dates=grid.dates, **rules)

    grid = Grid(days.prices, days.highs, days.lows, days.dates)
    try:
        return days.peers.analyse(grid, test) if days.peers else test(grid), None
    except UntestableError as error:
        return None, str(error)
