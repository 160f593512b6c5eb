"""A stock's forecast from its own prices, leaving out the days on which its feed was faulty."""

from collections.abc import Iterator
from functools import cache
from itertools import groupby

import numpy as np

from volbreak.analysis.stock import Row, Stock
from volbreak.calendars.calendar import Calendar, clock_of_year
from volbreak.feed.changes import MAY_BE_AUCTION, FeedChange
from volbreak.feed.history import FeedHistory
from volbreak.feed.watch import find_feed_changes
from volbreak.grids.facts import DayFacts
from volbreak.stats.arrays import Floats, Integers
from volbreak.stats.forecasting import Forecasts, forecasts_after

# A feed change that is still under way after this many days is how the data now is.
_LASTING_DAYS, _LASTING_AUCTION_DAYS = 250, 60
_NIGHTS_BETWEEN_LOOKS = 20

# The start and stop of each span of faulty days. One that is still under way has no stop.
_Faults = tuple[tuple[int, int | None], ...]


def stock_forecasts(stock: Stock) -> Iterator[Row]:
    """The row is of the prices as they are, also if the stock is tested relative to its peers."""
    if n_days := len(stock.dates):
        faults = _faults(stock.feed_changes, n_days)
        [variances], [band] = _forecasts(stock.feed.prices, faults, np.array([n_days]))
        yield {
            "as_of": stock.day(n_days),
            "volatility": float(variances.sum()) ** 0.5,
            "profile": (variances / variances.sum()).tolist(),
            "band": band.tolist(),
        }


def past_forecasts(
    prices: Floats, facts: DayFacts, ends: Integers, calendar: Calendar, minutes: int
) -> Forecasts:
    """What `stock_forecasts` gave when the history had each of the ascending lengths ``ends``.

    Finding the faults as each night knew them is most of the work. So they are found for every
    twentieth night, and for those between only where a fault is new, changed or under way.
    """

    @cache
    def look(n_days: int) -> _Faults:
        days, last_date = np.arange(n_days), facts.day[n_days - 1].astype("datetime64[D]").item()
        clock = clock_of_year(calendar, minutes, last_date)
        history = FeedHistory(prices[:n_days], facts.take(days), clock)
        return _faults(find_feed_changes(history), n_days)

    def known_faults(n_days: int) -> _Faults:
        earlier = n_days - n_days % _NIGHTS_BETWEEN_LOOKS
        faults = look(min(earlier + _NIGHTS_BETWEEN_LOOKS, len(prices)))
        is_settled = faults == look(max(earlier, 1)) and all(stop for _, stop in faults)
        return faults if is_settled else look(n_days)

    parts = [
        _forecasts(prices, faults, np.array(list(nights)))
        for faults, nights in groupby(ends.tolist(), known_faults)
    ]
    return Forecasts(*map(np.concatenate, zip(*parts, strict=True)))


def _forecasts(prices: Floats, faults: _Faults, ends: Integers) -> Forecasts:
    is_sound = np.ones(ends[-1], dtype=bool)
    for start, stop in faults:
        is_sound[start:stop] = False
    if is_sound.all() or not is_sound[: ends[0]].any():
        return forecasts_after(prices, ends)
    sound = np.flatnonzero(is_sound)
    n_sound = sound.searchsorted(ends)
    return forecasts_after(prices[sound], n_sound, n_skipped=ends - 1 - sound[n_sound - 1])


def _faults(changes: list[FeedChange], n_days: int) -> _Faults:
    spans = ((change.start, change.stop) for change in changes if _is_fault(change, n_days))
    return tuple((start, None if stop == n_days else stop) for start, stop in spans)


def _is_fault(change: FeedChange, n_days: int) -> bool:
    limit = _LASTING_AUCTION_DAYS if change.fix == MAY_BE_AUCTION else _LASTING_DAYS
    has_lasted = change.stop == n_days and change.stop - change.start > limit
    return not (change.is_harmless or change.is_gradual or change.cause == "extremes" or has_lasted)
