"""One stock's valid days, and what the tests found in them."""

import datetime as dt
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from volbreak.feed.changes import FeedChange
from volbreak.feed.history import FeedHistory
from volbreak.pipeline.run.context import Context

if TYPE_CHECKING:
    from volbreak.stats import Analysis

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Stock:
    """All that the per-stock tables are made from. It has an ``analysis``, or ``why_untested``."""

    context: Context
    dates: NDArray[np.datetime64]
    feed: FeedHistory
    feed_changes: list[FeedChange]
    analysis: "Analysis | None"
    why_untested: str | None

    def day(self, number: int) -> dt.date:
        """The date of the valid day with this ``number``, counted from 1."""
        day: dt.date = self.dates[number - 1].item()
        return day
