"""A feed change, its possible causes, and the words and the fix for each."""

from dataclasses import dataclass
from typing import Literal

Cause = Literal[
    "clock",
    "filled_bars",
    "late_start",
    "early_end",
    "missing_intervals",
    "bar_length",
    "stale_prices",
    "stale_open",
    "price_step",
    "bad_prints",
    "noisy_prices",
    "smoothed_prices",
    "source",
]

LONGEST_AUCTION = 10
"""In minutes. Shanghai's closing call takes 3, Tokyo's 5 and Seoul's 10."""

_ONE_SIDE = "or test the days on one side with --since or --until."
_COMPLETE = f"Load complete files for these days, {_ONE_SIDE}"
_HOURS = f"Unless the exchange had other hours then, load complete files, {_ONE_SIDE}"
MAY_BE_AUCTION = (
    "The exchange may hold a call auction then, in which nothing trades: if its rules changed on "
    f"that date, the change is real. If not, load complete files, {_ONE_SIDE}"
)
_FIXES: dict[Cause, str] = {
    "clock": "Put these days in a file of their own, and give its --timezone or --stamp.",
    "filled_bars": f"They were dropped, which leaves their intervals empty. {_COMPLETE}",
    "late_start": _HOURS,
    "early_end": _HOURS,
    "missing_intervals": _HOURS,
    "bar_length": f"Load bars of one length, or set --minutes to a multiple of both, {_ONE_SIDE}",
    "stale_prices": f"The vendor may be repeating the last price. {_COMPLETE}",
    "stale_open": f"This puts the overnight return into the day. Load true opens, {_ONE_SIDE}",
    "price_step": f"Load prices with more decimals, or raise --minutes, {_ONE_SIDE}",
    "bad_prints": "Some may remain. If raw and adjusted prices are mixed, load only one kind.",
    "noisy_prices": f"If two sources, or raw and adjusted prices, are mixed, load one, {_ONE_SIDE}",
    "smoothed_prices": f"Load last prices, not averaged or interpolated ones, {_ONE_SIDE}",
    "source": f"Sources differ most at the open and the close. Load one throughout, {_ONE_SIDE}",
}


@dataclass(frozen=True)
class FeedChange:
    """The valid days ``start:stop`` of a stock, on which its data is different.

    Attributes
    ----------
    cause, finding
        What is different, as a key and in words.
    intervals
        The intervals whose returns it distorts. None are named if it can touch any, a little.
    ratios
        The least and the most by which it can multiply the volatility of the other intervals.
    is_harmless
        No fault is known, only that the data has another origin.
    shift
        The minutes by which a moved clock is later.
    fix
        What to do, if that is not what its cause usually needs.
    """

    start: int
    stop: int
    cause: Cause
    finding: str
    intervals: frozenset[int] = frozenset()
    ratios: tuple[float, float] = (0.95, 1.05)
    is_harmless: bool = False
    shift: int = 0
    fix: str | None = None

    @property
    def detail(self) -> str:
        return f"{self.finding}. {self.fix or _FIXES[self.cause]}"

    def edges(self, n_days: int) -> list[int]:
        """The numbers of days before its start and its end, unless the history's own."""
        return [edge for edge in (self.start, self.stop) if 0 < edge < n_days]
