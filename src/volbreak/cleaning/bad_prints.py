"""Find prices at which nobody traded: large moves that are undone at once, and made-up bars."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.cleaning.rules import DayLimits
from volbreak.cleaning.ticks import Floats, Indices, neighbours_in_day, quantile_of_rows

_LONGEST_RUN = 2
# Two moves are the same size if they differ by less than this share.
_TOLERANCE = 0.25
_NEARBY = np.array([-6, -5, -4, -3, -2, -1, 1, 2, 3, 4, 5, 6])
# The open and a crash are far busier than the rest of their day, so nearby moves count too.
_NEARBY_SHARE = 0.5
# A real move happens within a bar. One between a close and the next open counts this many times.
_GAP_WEIGHT = 2
_FEWEST_MOVES = 8

# Rows, the sizes of their moves, and the weights of those.
_Candidates = tuple[Indices, Floats, Floats]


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
    sides = (np.log(neighbours_in_day(rows, side, days, prices)) for side in np.split(_NEARBY, 2))
    larger: Floats = np.fmax(*(quantile_of_rows(np.sort(np.abs(np.diff(s))), 0.5) for s in sides))
    return larger


def _offsets(rows: Indices, days: NDArray[np.integer], prices: Floats) -> Floats:
    """The log of each row's price over the median of its neighbours."""
    around = np.sort(neighbours_in_day(rows, _NEARBY, days, prices))
    offsets: Floats = np.log(prices[rows]) - np.log(quantile_of_rows(around, 0.5))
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
