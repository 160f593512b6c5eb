"""The faults that ``benchmarks.feed`` plants. Each takes bars and spoils those ``where`` it says.

Bars have ``day``, ``minute`` (of their start, after the open), ``open``, ``close`` and ``volume``.
"""

from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.random import Generator

Fault = Callable[[pl.DataFrame, pl.Expr, Generator], pl.DataFrame]

SESSION = 390
MINUTE, CLOSE, PRICES = pl.col("minute"), pl.col("close"), pl.col("open", "close")


def _minutes(rng: Generator, most: int = 60) -> int:
    return 5 * int(rng.integers(1, most // 5 + 1))


def _some(bars: pl.DataFrame, share: float, rng: Generator) -> pl.Expr:
    return pl.lit(pl.Series(rng.random(bars.height) < share))


def _window(rng: Generator, most: int) -> pl.Expr:
    length = _minutes(rng, most)
    start = _minutes(rng, SESSION - length - 5)
    return MINUTE.is_between(start, start + length, closed="left")


def _repeat_last(bars: pl.DataFrame, where: pl.Expr, volume: pl.Expr) -> pl.DataFrame:
    last = pl.when(~where).then(CLOSE).forward_fill().backward_fill()
    return bars.with_columns(
        open=pl.when(where).then(last).otherwise("open"),
        close=last,
        volume=pl.when(where).then(volume).otherwise("volume"),
    )


def _replace_prices(bars: pl.DataFrame, where: pl.Expr, prices: pl.Expr) -> pl.DataFrame:
    return bars.with_columns(pl.when(where).then(prices).otherwise(PRICES))


def ends_early(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    return bars.remove(where, MINUTE.ge(SESSION - _minutes(rng)))


def ends_early_on_some_days(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    chosen = pl.Series(rng.random(bars["day"][-1] + 1) < rng.uniform(0.4, 0.8))
    return ends_early(bars, where & pl.lit(chosen).gather("day"), rng)


def starts_late(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    return bars.remove(where, MINUTE.lt(_minutes(rng)))


def other_exchange_hours(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    return bars.remove(where, _window(rng, 60))


def clock_moves(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    return bars.with_columns(MINUTE + where * int(rng.choice([-60, -30, 30, 60])))


def stamp_changes(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    return bars.with_columns(MINUTE + where * int(rng.choice([-5, 5])))


def clock_moves_in_extended_hours(
    bars: pl.DataFrame, where: pl.Expr, rng: Generator
) -> pl.DataFrame:
    """Quiet, patchy bars before and after the session move into it, and leave no interval empty."""
    parts = [bars]
    for end, price, sign in ((pl.first, "open", -1), (pl.last, "close", 1)):
        edge = bars.group_by("day", maintain_order=True).agg(end("minute"), price=end(price))
        extra = edge.join(pl.DataFrame({"step": np.arange(1, 37)}), how="cross")
        noise = pl.Series(np.exp(rng.normal(0, 0.0004, extra.height)))
        quiet = (pl.col("price") * noise).round(2)
        extra = extra.filter(pl.col("step") > 0).with_columns(
            minute=(0 if sign < 0 else SESSION - 5) + sign * 5 * pl.col("step"),
            open=quiet,
            close=quiet,
            volume=pl.lit(20, pl.Int64),
        )
        parts.append(
            extra.filter((pl.col("step") <= 24) | _some(extra, 0.3, rng)).select(bars.columns)
        )
    shift = int(rng.choice([-60, -5, 5, 60]))
    return pl.concat(parts).sort("day", "minute").with_columns(MINUTE + where * shift)


def bars_get_longer(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    longer = (
        bars.filter(where)
        .group_by("day", MINUTE // 10 * 10, maintain_order=True)
        .agg(pl.first("open"), pl.last("close"), pl.sum("volume"))
    )
    return pl.concat([bars.remove(where), longer]).sort("day", "minute")


def filled_with_no_volume(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    parts = [MINUTE.lt(_minutes(rng)), MINUTE.ge(SESSION - _minutes(rng)), _window(rng, 60)]
    return _repeat_last(bars, where & parts[rng.integers(3)], pl.lit(0))


def price_repeats_with_volume(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    parts = [MINUTE.lt(_minutes(rng)), _window(rng, 100)]
    return _repeat_last(bars, where & parts[rng.integers(2)], pl.col("volume"))


def opens_at_the_last_close(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    return bars.with_columns(open=pl.coalesce(pl.when(where).then(CLOSE.shift()), "open"))


def bars_go_missing(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    return bars.remove(where, _some(bars, rng.uniform(0.1, 0.4), rng))


def raw_and_adjusted_mix(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    factor = np.exp(rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.01), np.log(0.3))))
    share = np.exp(rng.uniform(np.log(0.01), np.log(0.3)))
    return _replace_prices(bars, where & _some(bars, share, rng), (PRICES * factor).round(2))


def split_makes_cents_coarse(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    return _replace_prices(bars, where, (PRICES / int(rng.integers(5, 41))).round(2))


def decimals_are_cut(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    step = float(rng.choice([0.05, 0.1, 0.25]))
    return _replace_prices(bars, where, ((PRICES / step).round() * step).round(2))


def prices_are_averaged(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    mean = ((pl.col("open") + CLOSE) / 2).round(3)
    return bars.with_columns(close=pl.when(where).then(mean).otherwise(CLOSE))


def one_bad_bar(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    first_day = pl.col("day") == pl.col("day").filter(where).min()
    factor = np.exp(rng.choice([-1, 1]) * rng.uniform(0.05, 0.3))
    bad = first_day & MINUTE.eq(_minutes(rng, SESSION) - 5)
    return _replace_prices(bars, bad, (PRICES * factor).round(2))


def two_prices_for_one_time(bars: pl.DataFrame, where: pl.Expr, rng: Generator) -> pl.DataFrame:
    again = bars.filter(where, _some(bars, rng.choice([0.05, 0.5, 1]), rng))
    return pl.concat([bars, again.with_columns((PRICES * rng.uniform(0.8, 0.98)).round(2))])


FAULTS: tuple[Fault, ...] = (
    *(ends_early, ends_early_on_some_days, starts_late, other_exchange_hours),
    *(clock_moves, clock_moves_in_extended_hours, stamp_changes, bars_get_longer),
    *(filled_with_no_volume, price_repeats_with_volume, opens_at_the_last_close, bars_go_missing),
    *(raw_and_adjusted_mix, split_makes_cents_coarse, decimals_are_cut, prices_are_averaged),
    *(one_bad_bar, two_prices_for_one_time),
)
