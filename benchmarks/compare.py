"""How often `compare` rejects at random dates of real histories, and at planted changes.

VOLBREAK_REFERENCE_DATA=FOLDER python -m benchmarks.compare [events] [size] [power]
"""

import copy
import datetime as dt
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import click
import numpy as np
import polars as pl
from scipy.stats import ttest_ind
from threadpoolctl import threadpool_limits

import volbreak
from benchmarks.forecast import SETS
from benchmarks.planted import reference_file
from volbreak.api import open_tables
from volbreak.comparison.answer import answer
from volbreak.comparison.question import ask
from volbreak.simulation.model import prices_from_returns

ALPHA, N_CONTROLS = 0.05, 5
# The set, its file of groups, the date, the window and the stocks.
EVENTS = {
    "Nasdaq": ("Large stocks", "panel_venues.csv", "2019-11-04", "15:50-15:55", "nasdaq"),
    "ECB": ("EUR/USD", None, "2016-07-01", "07:55-08:00", None),
    "Pilot": (
        "Small stocks",
        "small_stocks_tick_pilot.csv",
        "2016-10-17",
        "15:30-16:00",
        "pilot",
    ),
}
# The number of intervals, or None for all, and the factor on their volatility.
PLANTED = {"Level x 1.5": (None, 1.5), "5 minutes x 2": (1, 2), "30 minutes x 1.4": (6, 1.4)}


@cache
def results_of(name: str, groups: str | None = None) -> volbreak.Results:
    """Changes are planted in the closes. The real events, which have ``groups``, use the ranges."""
    flags = {"groups": reference_file(groups)} if groups else {"volatility_from": "closes"}
    return volbreak.find_changes(reference_file(SETS[name][0]), **SETS[name][1], **flags)


def together(tables, date, window, symbols, control) -> list[dict]:
    """The first two rows of `volbreak.compare`, which would open the tables at each call."""
    return answer(tables, ask(tables, date, window, symbols, control, None)).table[:2].to_dicts()


def draw(rng, results, n_stocks: int, margin: int) -> tuple[dt.date, list[str], list[str]]:
    """A date, some stocks, and controls. All have ``margin`` valid days on both sides."""
    days = results.grids.group_by("symbol", maintain_order=True).agg("date")
    days = days.filter(pl.col("date").list.len() > 2 * margin)
    dates = days["date"][int(rng.integers(days.height))]
    date = dates[int(rng.integers(margin, len(dates) - margin))]
    around = pl.col("date").list.get(margin) <= date, date < pl.col("date").list.get(-margin)
    symbols = rng.permutation(days.filter(*around)["symbol"].to_list()).tolist()
    n_stocks = max(min(n_stocks, len(symbols) - 1), 1)
    return date, symbols[:n_stocks], symbols[n_stocks : n_stocks + N_CONTROLS]


def random_window(rng, tables, date, width: int) -> tuple[slice, tuple[dt.time, dt.time]]:
    question = ask(tables, date, None, None, None, None)
    start = int(rng.integers(question.n_intervals - width + 1))
    return slice(start, start + width), question.clock.window(start, start + width)


def size(name: str, tables, rng) -> Iterator[tuple[str, float | None]]:
    """Any date that is accepted, one stock or three, and a window of 5 or 30 minutes."""
    results = results_of(name)
    date, symbols, controls = draw(rng, results, rng.choice([1, 3]), 20)
    _, window = random_window(rng, tables, date, rng.choice([1, 6]))
    for how, control in {"alone": None, **({"controls": controls} if controls else {})}.items():
        level, given = together(tables, date, window, symbols, control)
        yield f"Level, {how}", level["p"]
        yield f"Given window, {how}", given["p"]
        yield f"Chosen window, {how}", together(tables, date, None, symbols, control)[1]["p"]
    days = results.daily_volatility.filter(symbol=symbols[0]).sort("date")
    levels, n_before = days["volatility"].log(), int((days["date"] < date).sum())
    sides = levels[:n_before].tail(60), levels[n_before:].head(60)
    yield "Level by a t-test, 60 days a side", ttest_ind(*sides, equal_var=False).pvalue


def power(name: str, tables, rng) -> Iterator[tuple[str, float | None]]:
    """One stock's volatility is multiplied or divided from the date on."""
    date, symbols, controls = draw(rng, results_of(name), 1, 120)
    grids = tables.read_grids([*symbols, *controls])
    returns = np.diff(np.log(grids["prices"].explode().to_numpy().reshape(grids.height, -1)))
    is_changed = ((grids["symbol"] == symbols[0]) & (grids["date"] >= date)).to_numpy()
    for title, (width, factor) in PLANTED.items():
        where, window = random_window(rng, tables, date, width or 1)
        changed, planted = returns.copy(), copy.copy(tables)
        changed[is_changed, where if width else slice(None)] *= factor ** rng.choice([-1.0, 1.0])
        rows = grids.with_columns(prices=pl.Series(prices_from_returns(changed)))
        planted.read_grids = lambda wanted, rows=rows: rows.filter(pl.col("symbol").is_in(wanted))
        for how, control in {"alone": None, **({"controls": controls} if controls else {})}.items():
            level, given = together(planted, date, window, symbols, control)
            yield f"{title}, {how}", (given if width else level)["p"]
            if width:
                chosen = together(planted, date, None, symbols, control)[1]
                yield f"{title}, chosen, {how}", chosen["p"]


def show_rates(trial, names: list[str], n_draws: int, seed: int) -> None:
    """Of the draws that get a p-value. Those that get none, or too few days, are counted apart."""
    for name in names:
        rng, found, n_refused = np.random.default_rng(seed), defaultdict(list), 0
        with open_tables(results_of(name)) as tables:
            # These queries would take most of the time, and their answers do not change.
            tables.stocks, tables.feed_changes = cache(tables.stocks), cache(tables.feed_changes)
            for _ in range(n_draws):
                try:
                    for title, p in list(trial(name, tables, rng)):
                        found[title].append(p)
                except volbreak.UntestableError:
                    n_refused += 1
        print(f"{trial.__name__}, {name}: {n_draws} dates, {n_refused} with too few days")
        for title, values in found.items():
            ps = pl.Series(values, dtype=pl.Float64)
            rate = (ps < ALPHA).mean()
            print(f"  {title:40}{rate:7.1%}  ({ps.null_count()} without p)", flush=True)


def show_events() -> None:
    for title, (name, groups, date, window, symbols) in EVENTS.items():
        for control in ("rest", None) if symbols else (None,):
            for sessions, asked in ((60, window), (120, window), (None, None)):
                arguments = {"window": asked, "control": control, "sessions": sessions}
                table = volbreak.compare(
                    results_of(name, groups), date, symbols=symbols, **arguments
                )
                line = "{2} to {3}: {4:.2f} ({5:.2f} to {6:.2f}), p = {7:.3f}".format(*table.row(1))
                print(f"{title} {arguments} {line}; level p = {table['p'][0]:.2f}", flush=True)


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(["events", "size", "power"]))
@click.option("--set", "names", multiple=True, default=list(SETS), type=click.Choice(list(SETS)))
@click.option("--dates", default=1000, help="For each set. The power takes a tenth as many.")
@click.option("--seed", default=1)
def main(parts: tuple[str, ...], names: list[str], dates: int, seed: int) -> None:
    warnings.simplefilter("ignore", UserWarning)
    if not parts or "events" in parts:
        show_events()
    for trial, n_draws in ((size, dates), (power, dates // 10)):
        if not parts or trial.__name__ in parts:
            show_rates(trial, names, n_draws, seed)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
