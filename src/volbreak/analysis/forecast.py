"""A stock's forecast, from those of its days that can be trusted."""

from collections.abc import Iterator

import numpy as np

from volbreak.analysis.stock import Row, Stock
from volbreak.errors import UntestableError
from volbreak.feed.changes import MAY_BE_AUCTION, FeedChange

# A feed change that is still under way after this many days is how the data now is.
_LASTING_DAYS, _LASTING_AUCTION_DAYS = 250, 60


def stock_forecasts(stock: Stock) -> Iterator[Row]:
    """The row is of the prices as they are, also if the stock is tested relative to its peers."""
    from volbreak.stats.forecasting import MOST_DAYS, forecast_after  # imports SciPy

    prices, n_days, n_skipped = stock.feed.prices, len(stock.dates), 0
    if not n_days:
        return
    if faults := [change for change in stock.feed_changes if _is_fault(change, n_days)]:
        is_sound = np.ones(n_days, dtype=bool)
        for fault in faults:
            is_sound[fault.start : fault.stop] = False
        if len(sound := np.flatnonzero(is_sound)):
            prices, n_skipped = prices[sound[-MOST_DAYS:]], n_days - 1 - int(sound[-1])
    try:
        forecast = forecast_after(prices, n_skipped)
    except UntestableError:
        return
    yield {
        "as_of": stock.day(n_days),
        "volatility": forecast.volatility,
        "profile": list(forecast.profile),
    }


def _is_fault(change: FeedChange, n_days: int) -> bool:
    limit = _LASTING_AUCTION_DAYS if change.fix == MAY_BE_AUCTION else _LASTING_DAYS
    has_lasted = change.stop == n_days and change.stop - change.start > limit
    return not (change.is_harmless or change.is_gradual or change.cause == "extremes" or has_lasted)
