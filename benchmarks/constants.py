"""What each tuned constant of the scan and the courses is worth, and its best value.

VOLBREAK_REFERENCE_DATA=FOLDER python -m benchmarks.constants ablate|choose [NAME ...]

`ablate` switches each rule off in turn. `choose` tries each constant's other values. Both print
the change of each score in points, on the same draws, and mark those beyond two standard errors.
"""

import importlib
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from math import inf
from multiprocessing import get_context

import click
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.bars import SETS, TUNING_SETS, Bars, Planted, Rng, draws, is_false_alarm, is_in
from benchmarks.calibration import print_table
from benchmarks.planted import A1, NEAR_DAYS, matches, model_days

MODULES = ("days", "course", *(f"scan.{name}" for name in
    ("features", "noise", "search", "narrow", "recent", "changes")))  # fmt: skip

# For each constant: the value that switches its rule off, if any does, and others to choose from.
CONSTANTS: dict[str, tuple[object, list[object]]] = {
    "_RETURN_WEIGHT": (0, [0.25, 0.45]),
    "_RANKED_LEVEL_SHARE": (1e-30, [0.15, 0.3]),
    "_LEVEL_SHARE": (1e-30, [0.03, 0.2]),
    "_BROAD_SHARE": (1e-30, [0.1]),
    "NARROW_SHARE": (None, [0.4, 0.7]),
    "_CAP": (inf, [3, 6]),
    "_SQUARE_WEIGHT": (0, [0.5, 2]),
    "_DAY_PRIOR": (1e9, [3, 20]),
    "_MOST_SDS": (1e9, [1.5, 3]),
    "_MOST_MEMORY": (0, [2.5]),
    "_PRIOR_DOF": (1e-9, [20, 80]),
    "_NARROW_DOF": (1e-9, [100, 300]),
    "_CHANCE": (1e9, [0.5, 2]),
    "_QUIET_DAYS": (0, [25, 100]),
    "_LEAST_SQUARE": (None, [6, 11]),
    "_LARGE_SHARE": (1e-30, []),
    "_MOST_LEVEL_RATIO": (1e9, [2.5, 5]),
    "_CHANGED_WINDOW_SHARE": (1e-30, []),
    "_LONGEST_CRISIS": (0, []),
    "_NEARLY": (0, [0.9, 0.999]),
    "_STEP_WEIGHT": (0, [0.3, 1]),
    "_POOLED_DAYS": (1e9, []),
    "_PROMISING": (None, [4, 8]),
    "_WIDTH_POWER": (0, []),
    "_MOST_SEARCHES_A_WINDOW": (1, []),
    "_LEAST_EXPLAINED": (0, [0.4, 0.8]),
    "_MOST_DATINGS": (1, []),
    "_OTHER_Z": (inf, [3, 4]),
    "_NEIGHBOURS": (None, [3, 8]),
    "_EDGE_WEIGHT": (0, [0.8, 0.98]),
    "_DATING_WEIGHT": (0.9, [0.25, 0.75]),
    "_SINGLES_SHARE": (None, [0.5, 0.8]),
    "_PAIRS_SHARE": (1e-30, []),
    "_RUN_POWER": (0, [0.15, 0.35]),
    "_SHARES": ({1: 1e-30}, [{1: 0.15}]),
    "_COST_OF_BEING_OVER": (1e30, []),
    "_DRIFT_AN_INTERVAL": (0, []),
    "_SHORT_RUN": (inf, []),
    "_END_Z": (inf, []),
    "_REMAINDER": (0, []),
    "_PERSISTENCE": (0, [0.6, 0.8]),
    "_STEADY": (inf, [0, 4]),
    "_COST_OF_A_CHANGE": (0, [5, 11]),
    "_OFFSET": (1e-3, [0.3, 1]),
    "_AROUND_WEIGHT": (0, [0.6, 1]),
    "_LOG_PRIORS": (np.zeros((3, 4)), []),
}


def _thrice(bars: Bars, rng: Rng, factor: float, part: tuple[float, float] | None) -> float:
    """Three changes in 1,200 days, each undoing the last. The share found, less the false ones."""
    days = (np.sort(rng.integers(400, size=3)) + 200 * np.arange(1, 4)).tolist()
    by_day = factor ** (np.searchsorted(days, np.arange(1200), "right") % 2)
    window = part and range(*(round(end * bars.n_intervals) for end in part))
    found = [change.n_before for change in bars.reshuffled(rng, 1200).scaled(by_day, window).scan()]
    return (2 * len(matches(found, days)) - len(found)) / 3


def _model_episode(_: Bars, rng: Rng) -> float:
    """The paper's model, with 80 days that are four times as volatile."""
    first, days = int(rng.integers(150, 400)), np.arange(600)
    by_day = 4.0 ** ((first <= days) & (days < first + 80))
    found = [c.n_before for c in Bars(model_days(rng, 600)[None]).scaled(by_day).scan()]
    return len(matches(found, [first, first + 80])) - len(found) / 2


def _model_wave(_: Bars, rng: Rng) -> float:
    """The paper's model and its design A1, a slight and smooth change of the whole curve."""
    returns = model_days(rng, 750)
    returns[250:500] *= A1
    found = [change.n_before for change in Bars(returns[None]).scan()]
    return len(matches(found, [250, 500])) - len(found) / 2


def _is_crisis_named(bars: Bars, rng: Rng) -> bool:
    """Volatility rises fivefold in two weeks, and fades to 1.4 times. All of it is one episode."""
    day = int(rng.integers(170, len(bars) - 190))
    days = np.arange(len(bars)) - day
    path = (days / 10).clip(0, 1) * (0.2 + 0.8 * np.exp(-(days - 10).clip(0) / 40))
    found = [
        c for c in bars.scaled(5**path).scan() if is_in(c, None) and -20 < c.n_before - day < 120
    ]
    is_dated = any(abs(change.n_before - day) <= 10 for change in found)
    return is_dated and {change.course for change in found} == {"episode"}


def _is_quiet(bars: Bars, rng: Rng) -> bool:
    """An untouched history, as it stood on some night, has no change in its last 60 days."""
    n_days = int(rng.integers(250, len(bars)))
    return all(change.n_before < n_days - 60 for change in bars.days(slice(n_days)).scan())


def _is_move_named(bars: Bars, rng: Rng) -> bool:
    """Activity goes from one interval to the next, or the next but one, and both are named."""
    day, first = int(rng.integers(170, len(bars) - 190)), int(rng.integers(bars.n_intervals - 2))
    is_after, second = np.arange(len(bars)) >= day, first + int(rng.integers(1, 3))
    bars = bars.scaled(1.6**is_after, range(first, first + 1))
    found = bars.scaled(0.8**is_after, range(second, second + 1)).scan()
    return any(
        abs(c.n_before - day) <= NEAR_DAYS
        and {c.window_start, c.other_window_start} == {first, second}
        for c in found
    )


def _is_brief_run_kept(bars: Bars, rng: Rng) -> bool:
    """An interval triples for 20 days. A month later, both ends are still reported."""
    day, first = int(rng.integers(250, len(bars) - 100)), int(rng.integers(bars.n_intervals))
    days, window = np.arange(day + 40), range(first, first + 1)
    found = bars.days(days).scaled(3.0 ** ((day <= days) & (days < day + 20)), window).scan()
    return sum(c.n_before >= day - 5 and is_in(c, window) for c in found) == 2


def _is_dated(bars: Bars, rng: Rng) -> bool:
    """An interval's closes triple or fall to a third, and the date is right to three days."""
    day, planted = int(rng.integers(170, len(bars) - 190)), Planted(3)
    changed, window = planted.into(bars.closes(), rng, day)
    return any(abs(change.n_before - day) <= 3 for change in planted.near(changed, day, window))


def _is_soon(planted: Planted, bars: Bars, rng: Rng) -> bool:
    return planted.delay(bars, rng, [20]) < inf


def _is_named(factor: float, width: int | None, bars: Bars, rng: Rng) -> bool:
    return Planted(factor, width, rng.choice(["step", "drift", "episode"])).is_named(bars, rng)


SCORES: dict[str, Callable[[Bars, Rng], float]] = {
    "no alarm": lambda bars, rng: np.mean(
        [not is_false_alarm(b, rng) for b in (bars, bars.closes())]
    ),
    "× 1.25": Planted(1.25).is_found,
    "half hour": Planted(1.2, 6).is_found,
    "closes": lambda bars, rng: Planted(1.5).is_found(bars.closes(), rng),
    "date": _is_dated,
    "move": _is_move_named,
    "level": partial(_thrice, factor=2, part=None),
    "lunch": lambda bars, rng: _thrice(bars.closes(), rng, 0.7, (30 / 78, 48 / 78)),
    "open": lambda bars, rng: _thrice(bars.closes(), rng, 1.5, (0, 6 / 78)),
    "episode": _model_episode,
    "wave": _model_wave,
    "quiet": _is_quiet,
    "crisis": _is_crisis_named,
    "soon": partial(_is_soon, Planted(2)),
    "soon, wide": partial(_is_soon, Planted(1.6, 6)),
    "brief": _is_brief_run_kept,
    "window's course": partial(_is_named, 1.6, 6),
    "level's course": partial(_is_named, 3, None),
}


@contextmanager
def overridden(values: Mapping[str, object]) -> Iterator[None]:
    modules = [importlib.import_module(f"volbreak.stats.{name}") for name in MODULES]
    before = [(m, name, vars(m)[name]) for name in values for m in modules if name in vars(m)]
    assert {name for _, name, _ in before} == set(values), f"No such constant among {list(values)}"

    def put(settings: list[tuple[object, str, object]]) -> None:
        for setting in settings:
            setattr(*setting)
        for function in (value for module in modules for value in vars(module).values()):
            getattr(function, "cache_clear", lambda: None)()

    put([(module, name, values[name]) for module, name, _ in before])
    yield
    put(before)


def scores(
    values: Mapping[str, object],
    *,
    sets: tuple[str, ...],
    names: tuple[str, ...],
    n: int,
    seed: int,
) -> np.ndarray:
    """A row for each score, and a column for each draw."""
    with overridden(values), threadpool_limits(1), np.errstate(all="ignore"):
        return np.array(
            [[SCORES[name](*draw) for s in sets for draw in draws(s, n, seed)] for name in names],
            float,
        )


def compare(variants: list[dict[str, object]], **how: object) -> None:
    def cell(changes: np.ndarray) -> str:
        is_clear = abs(changes.mean()) > 2 * changes.std() / len(changes) ** 0.5
        return f"{100 * changes.mean():+.1f}{'*' * int(is_clear)}" if changes.any() else ""

    def rows() -> Iterator[list[str]]:
        with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
            found = pool.map(partial(scores, **how), [{}, *variants])
            usual = next(found)
            yield ["As it is", *(f"{100 * row.mean():.1f}" for row in usual)]
            for values, changed in zip(variants, found, strict=True):
                title = ", ".join(f"{k} = {' '.join(str(v).split())}" for k, v in values.items())
                yield [title, *map(cell, changed - usual)]

    print_table(["Constant", *how["names"]], rows())


@click.command(help=__doc__)
@click.argument("task", type=click.Choice(["ablate", "choose"]))
@click.argument("constants", nargs=-1, type=click.Choice(list(CONSTANTS)))
@click.option("--draws", "n", default=60, show_default=True, help="For each set.")
@click.option("--seed", default=7, show_default=True)
@click.option("--set", "sets", multiple=True, type=click.Choice(list(SETS)), default=TUNING_SETS)
@click.option("--score", "names", multiple=True, type=click.Choice(list(SCORES)), default=[*SCORES])
def main(task: str, constants: tuple[str, ...], **how: object) -> None:
    variants = [
        {name: value}
        for name in constants or CONSTANTS
        for off, others in [CONSTANTS[name]]
        for value in ([off] if task == "ablate" else others)
        if value is not None
    ]
    compare(variants, **how)


if __name__ == "__main__":
    main()
