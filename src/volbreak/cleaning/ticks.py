"""Clean raw trades to one price for each timestamp."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.cleaning.rules import TickRules

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# Among fewer prints, an outlier cannot be told from the rest.
_MIN_NEIGHBOURS = 9
# On a cheap stock one cent is a large move, so a print within a few price steps always stays.
_MAX_PRICE_STEP = 0.01
_SAFE_PRICE_STEPS = 2.5
_CANDIDATES_AT_ONCE = 20_000


def clean_ticks(trades: pl.DataFrame, rules: TickRules) -> pl.DataFrame:
    """The same rows, each with its ``outcome``.

    ``trades`` is sorted by ``day``, the key of a stock-day, and ``time``. It has ``price`` and
    may have ``condition`` and ``correction``. An outcome is ``kept``, or the first that applies of
    ``corrected``, ``sale_condition``, ``merged`` and ``outlier``. The last regular trade of a
    timestamp stands for all of them, with their median as its price.
    """
    flagged = trades.with_columns(outcome=_outcome_by_codes(trades, rules))
    regular = flagged.select("day", "time", "price", "outcome").with_row_index("row")
    regular = regular.filter(pl.col("outcome") == "merged")
    prints = _one_print_a_timestamp(regular)
    outliers = prints["row"].gather(
        _outliers(prints["day"].to_numpy(), prints["price"].to_numpy(), rules)
    )
    return flagged.with_columns(
        flagged["price"].clone().scatter(prints["row"], prints["price"]),
        flagged["outcome"].clone().scatter(prints["row"], "kept").scatter(outliers, "outlier"),
    )


def _outcome_by_codes(trades: pl.DataFrame, rules: TickRules) -> pl.Expr:
    """A regular trade is ``merged`` until it is picked to stand for its timestamp."""
    correction = pl.col("correction") if "correction" in trades else pl.lit(None)
    condition = pl.col("condition") if "condition" in trades else pl.lit(None)
    other_code = f"(?i)[A-Z0-9--[@{rules.regular_conditions}]]"
    return (
        pl.when(~correction.cast(pl.Int64).is_in(rules.good_corrections))
        .then(pl.lit("corrected"))
        .when(condition.cast(pl.String).str.contains(other_code))
        .then(pl.lit("sale_condition"))
        .otherwise(pl.lit("merged"))
    )


def _one_print_a_timestamp(trades: pl.DataFrame) -> pl.DataFrame:
    day, time = pl.col("day"), pl.col("time")
    is_last = trades.select(day.ne_missing(day.shift(-1)) | time.ne_missing(time.shift(-1)))
    ends = is_last.to_series().arg_true()
    if len(ends) == trades.height:
        return trades
    numbered = trades.select("price", stamp=is_last.to_series().cum_sum() - is_last.to_series())
    medians = numbered.group_by(pl.col("stamp").set_sorted(), maintain_order=True).median()
    return trades[ends].with_columns(medians["price"])


def _outliers(days: NDArray[np.integer], prices: Floats, rules: TickRules) -> Indices:
    """The prints that lie far from their neighbours' median, and from those just before and after.

    The second test keeps a real jump: the prints after it agree with it.
    """
    reach = (
        2 * rules.max_outlier_run - 1
    )  # so that a side's median is not moved by a run of bad prints
    # Windows cost a microsecond a print, so they are only made where the price moves at all.
    moves = np.zeros(len(prices), dtype=bool)
    for lag in range(1, reach + 1):
        least = rules.min_outlier_move * np.minimum(prices[lag:], prices[:-lag])
        moved = (np.abs(prices[lag:] - prices[:-lag]) > least) & (days[lag:] == days[:-lag])
        moves[lag:] |= moved
        moves[:-lag] |= moved
    candidates = np.flatnonzero(moves)
    batches = np.array_split(candidates, len(candidates) // _CANDIDATES_AT_ONCE + 1)
    return np.concatenate([_confirmed(batch, days, prices, reach, rules) for batch in batches])


def _confirmed(
    candidates: Indices, days: NDArray[np.integer], prices: Floats, reach: int, rules: TickRules
) -> Indices:
    def neighbours(offsets: Indices) -> Floats:
        """A sorted row for each candidate, ending in NaN where its day has too few prints."""
        return np.sort(neighbours_in_day(candidates, offsets, days, prices))

    def side(direction: int) -> Floats:
        level = quantile_of_rows(neighbours(direction * np.arange(1, reach + 1)), 0.5)
        # A day's first and last prints have only the one beside them to agree with.
        return np.where(np.isnan(level), neighbours(np.array([-direction]))[:, 0], level)

    before, after, own = side(-1), side(1), prices[candidates]
    apart = np.maximum(own - np.maximum(before, after), np.minimum(before, after) - own)
    is_apart = apart > rules.min_outlier_move * np.minimum(before, after)
    candidates, own, apart = candidates[is_apart], own[is_apart], apart[is_apart]

    half = np.arange(1, rules.window // 2 + 1)
    window = neighbours(np.concatenate([-half, half]))
    # Half the interquartile range is the median deviation, which other outliers cannot inflate.
    deviation = (quantile_of_rows(window, 0.75) - quantile_of_rows(window, 0.25)) / 2
    steps = np.diff(np.sort(np.column_stack([window, own])))
    step = np.where(steps > 0, steps, np.inf).min(axis=1, initial=_MAX_PRICE_STEP)
    limit = np.maximum(rules.max_deviations * deviation, _SAFE_PRICE_STEPS * step)
    is_far = np.minimum(apart, np.abs(own - quantile_of_rows(window, 0.5))) > limit
    has_neighbours = np.isfinite(window).sum(axis=1) >= min(_MIN_NEIGHBOURS, len(half))
    outliers: Indices = candidates[is_far & has_neighbours]
    return outliers


def neighbours_in_day(
    rows: Indices, offsets: Indices, days: NDArray[np.integer], prices: Floats
) -> Floats:
    """For each of ``rows``, the prices at ``offsets`` from it; NaN beyond its own day."""
    indices = rows[:, None] + offsets
    held = indices.clip(0, len(prices) - 1)
    return np.where((held == indices) & (days[held] == days[rows, None]), prices[held], np.nan)


def quantile_of_rows(rows: Floats, share: float) -> Floats:
    """Of each sorted row, less its NaNs. NumPy's own loops over the rows in Python."""
    place = share * np.maximum(np.isfinite(rows).sum(axis=1, keepdims=True) - 1, 0)
    low, high = (np.take_along_axis(rows, f(place).astype(int), 1) for f in (np.floor, np.ceil))
    quantiles: Floats = (low + (high - low) * (place % 1))[:, 0]
    return quantiles
