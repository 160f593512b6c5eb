"""Find prices at which nobody traded: bad prints and made-up bars, and outliers among trades."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.settings import DayLimits, TickRules

_LONGEST_RUN = 2
# Two moves are the same size if they differ by less than this share.
_TOLERANCE = 0.25
_NEARBY = np.array([-6, -5, -4, -3, -2, -1, 1, 2, 3, 4, 5, 6])
# The open and a crash are far busier than the rest of their day, so nearby moves count too.
_NEARBY_SHARE = 0.5
# A real move happens within a bar. One between a close and the next open counts this many times.
_GAP_WEIGHT = 2
_FEWEST_MOVES = 8

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# Rows, the sizes of their moves, and the weights of those.
_Candidates = tuple[Indices, Floats, Floats]

# Among fewer prints, an outlier cannot be told from the rest.
_MIN_NEIGHBOURS = 9
# On a cheap stock one cent is a large move, so a print within a few price steps always stays.
_MAX_PRICE_STEP = 0.01
_SAFE_PRICE_STEPS = 2.5
_CANDIDATES_AT_ONCE = 20_000


def find_bad_prints(rows: pl.DataFrame, limits: DayLimits) -> Indices:
    """The positions of the bad prints among ``rows``, which are in order of ``day`` and time."""
    days, prices = rows["day"].to_numpy(), rows["price"].to_numpy()
    with np.errstate(over="ignore", under="ignore"):
        ratios = prices[1:] / prices[:-1]
    limit = 1 + limits.min_bad_print
    large = np.flatnonzero((ratios > limit) | (ratios < 1 / limit))
    large = large[days[large] == days[large + 1]]
    moves = np.log(prices[large + 1]) - np.log(prices[large])

    is_gap = np.zeros(len(large), dtype=bool)
    if "open" in rows.columns:
        gaps = np.log(rows["open"].gather(large + 1).to_numpy()) - np.log(prices[large])
        is_gap = np.abs(moves - gaps) < _TOLERANCE * np.abs(moves)

    found = [_undone(large, moves, is_gap, days, run) for run in range(1, _LONGEST_RUN + 1)]
    found.append(_at_day_ends(large[is_gap], moves[is_gap], days))
    candidates, sizes, weights = (np.concatenate(part) for part in zip(*found, strict=True))
    # The largest typical move at which each candidate would still be a bad print.
    allowed = sizes * weights / limits.bad_print_moves

    is_far = _NEARBY_SHARE * _nearby_move(candidates, days, prices) < allowed
    candidates, sizes, allowed = candidates[is_far], sizes[is_far], allowed[is_far]
    offsets = _offsets(candidates, days, prices)
    # A good price between two bad ones also moves and returns, but lies at the usual level.
    is_off = np.abs(offsets) > sizes / 2
    is_bad = is_off & (_typical_move(days[candidates], days, prices) < allowed)
    return _with_same_offset(candidates[is_bad], offsets[is_bad], days, prices)


def _undone(
    large: Indices, moves: Floats, is_gap: NDArray[np.bool_], days: NDArray[np.integer], run: int
) -> _Candidates:
    """The rows of each ``run`` that a large move leads into and its opposite leads out of."""
    back = np.searchsorted(large, large + run).clip(max=len(large) - 1)
    is_undone = (
        (large[back] == large + run)
        & (days[large[back]] == days[large])
        & (np.abs(moves + moves[back]) < _TOLERANCE * np.abs(moves))
    )
    rows = large[is_undone, None] + np.arange(1, run + 1)
    weights = np.where(is_gap & is_gap[back], _GAP_WEIGHT, 1.0)[is_undone]
    return rows.ravel(), np.abs(moves[is_undone]).repeat(run), weights.repeat(run)


def _at_day_ends(gaps: Indices, moves: Floats, days: NDArray[np.integer]) -> _Candidates:
    """A day's first or last bar, which nothing can undo, if a gap parts it from the next."""
    is_first = (gaps == 0) | (days[gaps - 1] != days[gaps])
    is_last = (gaps + 2 == len(days)) | (days[(gaps + 2) % len(days)] != days[gaps])
    chosen = is_first | is_last
    return (gaps + is_last)[chosen], np.abs(moves[chosen]), np.ones(chosen.sum())


def _nearby_move(rows: Indices, days: NDArray[np.integer], prices: Floats) -> Floats:
    """The median move just before each row or just after it, whichever is larger."""
    sides = (np.log(_neighbours_in_day(rows, side, days, prices)) for side in np.split(_NEARBY, 2))
    larger: Floats = np.fmax(*(_quantile_of_rows(np.sort(np.abs(np.diff(s))), 0.5) for s in sides))
    return larger


def _offsets(rows: Indices, days: NDArray[np.integer], prices: Floats) -> Floats:
    """The log of each row's price over the median of its neighbours."""
    around = np.sort(_neighbours_in_day(rows, _NEARBY, days, prices))
    offsets: Floats = np.log(prices[rows]) - np.log(_quantile_of_rows(around, 0.5))
    return offsets


def _rows_of_days(chosen: NDArray[np.integer], days: NDArray[np.integer]) -> Indices:
    starts, stops = np.searchsorted(days, chosen), np.searchsorted(days, chosen, side="right")
    counts = stops - starts
    rows: Indices = np.arange(counts.sum()) + np.repeat(stops - counts.cumsum(), counts)
    return rows


def _typical_move(chosen: NDArray[np.integer], days: NDArray[np.integer], prices: Floats) -> Floats:
    """The median of the nonzero moves of each chosen day; NaN if it has too few to judge by."""
    rows = _rows_of_days(np.unique(chosen), days)
    day, move = pl.col("day"), pl.col("price").log().diff().abs()
    medians = (
        pl.DataFrame({"day": days[rows], "price": prices[rows]})
        .with_columns(move=move)
        .filter(day == day.shift(), pl.col("move") > 0)
        .group_by("day")
        .agg(pl.when(pl.len() >= _FEWEST_MOVES).then(pl.col("move").median()))
    )
    wanted = pl.DataFrame({"day": chosen})
    return wanted.join(medians, on="day", how="left", maintain_order="left")["move"].to_numpy()


def _with_same_offset(
    bad: Indices, offsets: Floats, days: NDArray[np.integer], prices: Floats
) -> Indices:
    """``bad``, and on a day whose prices switch between two levels, all those at the rarer one.

    Where raw and adjusted prices are mixed, this finds longer runs and those at the day's ends.
    """
    if not len(bad):
        return bad
    rows = _rows_of_days(np.unique(days[bad]), days)
    known = np.full(len(rows), np.nan)
    known[np.searchsorted(rows, bad)] = offsets
    frame = pl.DataFrame(
        {"row": rows, "day": days[rows], "level": np.log(prices[rows]), "known": known},
        nan_to_null=True,
    )
    level, is_off = pl.col("level"), pl.col("is_off")
    offset = pl.col("known").quantile(0.5, "nearest").over("day")
    switches = (is_off != is_off.shift()) & (pl.col("day") == pl.col("day").shift())
    is_full_move = (level.diff() - is_off.cast(int).diff()).abs() < _TOLERANCE
    return (
        frame.with_columns(level=(level - level.median().over("day")) / offset)
        .with_columns(is_off=(level - 1).abs() < 1 / 2)
        .with_columns(is_clear=is_full_move | ~switches.fill_null(False))
        .filter(
            pl.when((pl.col("is_clear").all() & is_off.any()).over("day"))
            .then(is_off)
            .otherwise(pl.col("known").is_not_null())
        )["row"]
        .to_numpy()
    )


def is_filled(rows: pl.DataFrame) -> pl.Expr:
    """Which ``rows`` have no volume and an unchanged price, on a day whose volumes are real.

    A day's volumes are real if most of its bars in which the price moves have some. An index or a
    currency has none, and keeps its bars. The rows are in order of ``day`` and time.
    """
    no_volume = (rows["volume_level"] == 0).fill_null(False).to_numpy()
    if not no_volume.any():
        return pl.lit(False)
    day, price = pl.col("day"), pl.col("price")
    unchanged = day.ne_missing(day.shift()) | (price == price.shift())
    if "open" in rows.columns:
        unchanged &= (pl.col("open") == price).fill_null(True)
    moves = ~rows.select(unchanged).to_series().to_numpy()
    days = rows["day"].to_numpy()
    is_real = np.bincount(days, moves & ~no_volume) > np.bincount(days, moves & no_volume)
    return pl.lit(pl.Series(no_volume & ~moves & is_real[days]))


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
        return np.sort(_neighbours_in_day(candidates, offsets, days, prices))

    def side(direction: int) -> Floats:
        level = _quantile_of_rows(neighbours(direction * np.arange(1, reach + 1)), 0.5)
        # A day's first and last prints have only the one beside them to agree with.
        return np.where(np.isnan(level), neighbours(np.array([-direction]))[:, 0], level)

    before, after, own = side(-1), side(1), prices[candidates]
    apart = np.maximum(own - np.maximum(before, after), np.minimum(before, after) - own)
    is_apart = apart > rules.min_outlier_move * np.minimum(before, after)
    candidates, own, apart = candidates[is_apart], own[is_apart], apart[is_apart]

    half = np.arange(1, rules.window // 2 + 1)
    window = neighbours(np.concatenate([-half, half]))
    # Half the interquartile range is the median deviation, which other outliers cannot inflate.
    deviation = (_quantile_of_rows(window, 0.75) - _quantile_of_rows(window, 0.25)) / 2
    steps = np.diff(np.sort(np.column_stack([window, own])))
    step = np.where(steps > 0, steps, np.inf).min(axis=1, initial=_MAX_PRICE_STEP)
    limit = np.maximum(rules.max_deviations * deviation, _SAFE_PRICE_STEPS * step)
    is_far = np.minimum(apart, np.abs(own - _quantile_of_rows(window, 0.5))) > limit
    has_neighbours = np.isfinite(window).sum(axis=1) >= min(_MIN_NEIGHBOURS, len(half))
    outliers: Indices = candidates[is_far & has_neighbours]
    return outliers


def _neighbours_in_day(
    rows: Indices, offsets: Indices, days: NDArray[np.integer], prices: Floats
) -> Floats:
    """For each of ``rows``, the prices at ``offsets`` from it; NaN beyond its own day."""
    indices = rows[:, None] + offsets
    held = indices.clip(0, len(prices) - 1)
    return np.where((held == indices) & (days[held] == days[rows, None]), prices[held], np.nan)


def _quantile_of_rows(rows: Floats, share: float) -> Floats:
    """Of each sorted row, less its NaNs. NumPy's own loops over the rows in Python."""
    place = share * np.maximum(np.isfinite(rows).sum(axis=1, keepdims=True) - 1, 0)
    low, high = (np.take_along_axis(rows, f(place).astype(int), 1) for f in (np.floor, np.ceil))
    quantiles: Floats = (low + (high - low) * (place % 1))[:, 0]
    return quantiles
