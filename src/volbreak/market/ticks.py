"""Raw trades to one trustworthy price for each timestamp."""

import polars as pl

from volbreak.market.tick_rules import TickRules

# With fewer prints in a day, nothing says which of them is the odd one out.
_MIN_PRINTS = 10
# On a cheap stock one cent is a large move, so a print within a few price steps always stays.
_MAX_PRICE_STEP = 0.01
_SAFE_PRICE_STEPS = 2.5


def clean_ticks(trades: pl.DataFrame, rules: TickRules) -> pl.DataFrame:
    """The same rows, each with its ``fate``.

    ``trades`` is sorted by ``day``, the key of a stock-day, and ``time``. It has ``price`` and
    may have ``condition`` and ``correction``. A fate is ``kept``, or the first that applies of
    ``corrected``, ``sale_condition``, ``merged`` and ``outlier``. The last regular trade of a
    timestamp stands for all of them, with their median as its price.
    """
    flagged = trades.with_columns(fate=_fate_by_codes(trades, rules))
    regular = flagged.select("day", "time", "price", "fate").with_row_index("row")
    regular = regular.filter(pl.col("fate") == "merged")
    prints = _one_print_a_timestamp(regular)
    outliers = prints.filter(_is_outlier(rules))["row"]
    return flagged.with_columns(
        flagged["price"].clone().scatter(prints["row"], prints["price"]),
        flagged["fate"].clone().scatter(prints["row"], "kept").scatter(outliers, "outlier"),
    )


def _fate_by_codes(trades: pl.DataFrame, rules: TickRules) -> pl.Expr:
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
    begins = day.ne_missing(day.shift()) | time.ne_missing(time.shift())
    return trades.group_by(begins.cum_sum().set_sorted().alias("print"), maintain_order=True).agg(
        pl.col("row", "day").last(), pl.col("price").median()
    )


def _is_outlier(rules: TickRules) -> pl.Expr:
    """Far from the rolling median, and from the prints just before it and just after it.

    The second test is what saves a real jump: the prints after it agree with it.
    """
    price = pl.col("price")

    def quantile(share: float) -> pl.Expr:
        size = rules.window // 2 * 2 + 1
        return price.rolling_quantile(share, "linear", size, min_samples=1, center=True)

    def recent(prices: pl.Expr) -> pl.Expr:
        level = prices.rolling_median(2 * rules.max_outlier_run - 1, min_samples=1).shift()
        return level.fill_null(prices.shift(-1))  # the day's first print has one neighbour

    # Half the interquartile range is the median deviation, which other outliers cannot inflate.
    median, deviation = quantile(0.5), (quantile(0.75) - quantile(0.25)) / 2
    steps = price.diff().abs()
    step = steps.filter(steps > 0).min().clip(upper_bound=_MAX_PRICE_STEP)
    limit = pl.max_horizontal(
        rules.max_deviations * deviation, rules.min_outlier_move * median, _SAFE_PRICE_STEPS * step
    )
    levels = [median, recent(price), recent(price.reverse()).reverse()]
    beyond = pl.max_horizontal(price - pl.max_horizontal(levels), pl.min_horizontal(levels) - price)
    return ((beyond > limit) & (pl.len() >= _MIN_PRINTS)).over("day")
