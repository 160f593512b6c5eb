"""The scan's accuracy, as Markdown tables. Real prices come from VOLBREAK_REFERENCE_DATA.

python -m benchmarks.scan [--draws 200] [TABLE ...]
"""

import datetime as dt
from collections.abc import Callable, Iterator
from functools import partial

import click
import numpy as np
from threadpoolctl import threadpool_limits

import volbreak
from benchmarks import planted
from benchmarks.calibration import print_table
from benchmarks.planted import History, designs, histories, matches, model_days, real_days, symbols
from volbreak.simulation.model import prices_from_returns
from volbreak.stats.arrays import Floats

SEED = 101
Finder = Callable[[Floats], list[int]]
scan = partial(volbreak.segment, method="scan")


def dates(prices: Floats, **options: str) -> list[int]:
    return [change.n_before for change in volbreak.segment(prices, **options)]


def unchanged(source: planted.Source, n_days: int, draws: int, k: int = 0) -> Iterator[Floats]:
    """Prices without a change. Adjacent returns are added up to leave ``k`` a day."""
    for draw in range(draws):
        returns = source(np.random.default_rng([SEED, n_days, draw]), n_days)
        yield prices_from_returns(returns.reshape(n_days, k, -1).sum(axis=2) if k else returns)


def recall_and_precision(find: Finder, sample: list[History]) -> str:
    found = [find(history.prices) for history in sample]
    right = sum(len(matches(days, list(h.changes))) for days, h in zip(found, sample, strict=True))
    n_planted, n_found = sum(len(h.changes) for h in sample), sum(map(len, found))
    return f"{100 * right / n_planted:.0f} / {100 * right / max(n_found, 1):.0f}"


def accuracy(draws: int) -> None:
    """Recall and precision beside the paper's method and two libraries, on the fresh symbols."""
    from benchmarks.scan_peers import PEERS, calibrated

    ours = [dates, partial(dates, calibration="robust"), partial(dates, method="scan")]
    sources = {"model": model_days, "real": partial(real_days, symbols(fresh=True))}
    peers = {
        name: [
            calibrated(peer, list(unchanged(source, 2000, draws // 2))) for peer in PEERS.values()
        ]
        for name, source in sources.items()
    }
    print_table(
        ["Design", "paper", "robust", "scan", *PEERS],
        (
            [name, *(recall_and_precision(f, sample) for f in ours + peers[name.split(",")[0]])]
            for name, design in designs(symbols(fresh=True)).items()
            for sample in [list(histories(design, SEED, draws))]
        ),
    )


def false_alarms(draws: int) -> None:
    """The share of histories without a change in which the scan finds one, at 5% and at 1%."""
    fresh = partial(real_days, symbols(fresh=True))
    shanghai = planted.real_returns(
        "shanghai_1min_2015_2019.zip", calendar="XSHG", timezone="Asia/Shanghai", stamp="end"
    )
    minutes = planted.real_returns(planted.TUNING_FILES[0], minutes=1)
    rows = [
        *(("Model", model_days, k) for k in (13, 26, 78)),
        *(("Real, blocks of 20", fresh, k) for k in (2, 13, 26, 78)),
        ("Tuning symbols, blocks of 20", partial(real_days, symbols(fresh=False)), 78),
        ("Tuning stocks, blocks of 20", partial(real_days, list(minutes.values())), 390),
        ("Shanghai, blocks of 20", partial(real_days, list(shanghai.values())), 48),
        *(("Real, blocks of 60", partial(fresh, block=60), k) for k in (13, 78)),
    ]
    sizes = {120: 5 * draws, 500: 5 * draws, 5000: 2 * draws}

    def rates(source: planted.Source, k: int, n_days: int) -> str:
        sample = unchanged(source, n_days, sizes[n_days], k)
        p = np.array([min((c.search_p for c in scan(prices)), default=1) for prices in sample])
        return f"{100 * (p < 0.05).mean():.1f} / {100 * (p < 0.01).mean():.1f}"

    print_table(
        ["Days", "K", *(f"N = {n:,}" for n in sizes)],
        ([name, k, *(rates(source, k, n) for n in sizes)] for name, source, k in rows),
    )


def descriptions(draws: int) -> None:
    """Each planted change against the nearest one reported, if that is nearest to it too."""

    def scores(design: Callable[[planted.Rng], History]) -> list[str]:
        covered, widths, named = [], [], []
        for history in histories(design, SEED, draws):
            found = scan(history.prices)
            for day, factors in history.changes.items() if found else ():
                change = min(found, key=lambda c, day=day: abs(c.n_before - day))
                if min(history.changes, key=lambda d, c=change: abs(c.n_before - d)) != day:
                    continue
                covered.append(change.n_before_low <= day <= change.n_before_high)
                widths.append(change.n_before_high - change.n_before_low)
                (moved,) = (factors != 1).nonzero()
                if len(moved) < planted.K and abs(change.n_before - day) <= planted.NEAR_DAYS:
                    ends = [change.window_start, change.window_end]
                    truth = [moved[0], moved[-1] + 1]
                    named.append(None not in ends and np.abs(np.subtract(ends, truth)).max() <= 1)
        window = f"{np.mean(named):.1%}" if named else ""
        return [f"{np.mean(covered):.1%}", f"{np.median(widths):.0f}", window]

    print_table(
        ["Design", "Coverage", "Median width", "Window named"],
        ([name, *scores(design)] for name, design in designs(symbols(fresh=True)).items()),
    )


def step_sizes(draws: int) -> None:
    """How often a step in the middle of 120 days is found within 20 days, by its factor."""
    factors = (2, 4, 10, 100)

    def found(source: planted.Source, method: str, factor: float) -> str:
        def design(rng: planted.Rng) -> History:
            return planted.plant(source(rng, 120), {60: np.full(planted.K, factor)})

        sample = histories(design, SEED, 2 * draws)
        return (
            f"{np.mean([len(matches(dates(h.prices, method=method), [60])) for h in sample]):.0%}"
        )

    sources = {"Model": model_days, "Real": partial(real_days, symbols(fresh=True))}
    print_table(
        ["Days", "Method", *(f"× {factor}" for factor in factors)],
        (
            [name, method, *(found(source, method, factor) for factor in factors)]
            for name, source in sources.items()
            for method in ("paper", "scan")
        ),
    )


def stability(draws: int) -> None:
    """How far the dates in the first 1,500 of 1,750 days move when days are added."""
    sample = list(histories(designs(symbols(fresh=True))["real, mixed"], SEED, draws))

    def moved(method: str, added: int) -> list[str]:
        moves = []
        for history in sample:
            old, new = (dates(history.prices[: 1750 + n], method=method) for n in (0, added))
            moves += [np.abs(np.array([*new, np.inf]) - day).min() for day in old if day < 1500]
        return [f"{np.mean(np.array(moves) > days):.1%}" for days in (0, 5, 20)]

    print_table(
        ["Method", "Days added", "Moved", "By over 5 days", "By over 20, or gone"],
        ([m, added, *moved(m, added)] for m in ("paper", "scan") for added in (1, 20, 250)),
    )


def crash(draws: int) -> None:
    """The real panel's stocks with a change from 14 February to 13 March 2020."""
    stocks = volbreak.read_grids(planted.reference_file(planted.PANEL)).partition_by("symbol")

    def changed(method: str) -> list[str]:
        return [
            days["symbol"][0]
            for days in stocks
            if any(
                dt.date(2020, 2, 14) <= days["date"][n_before - 1] <= dt.date(2020, 3, 13)
                for n_before in dates(days["prices"].to_numpy(), method=method)
            )
        ]

    print_table(["Method", "Stocks"], ([m, " ".join(changed(m))] for m in ("paper", "scan")))


TABLES = {
    f.__name__: f for f in (accuracy, false_alarms, descriptions, step_sizes, stability, crash)
}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(TABLES)))
@click.option("--draws", type=click.IntRange(min=2), default=200, show_default=True)
@threadpool_limits.wrap(1, "blas")
def main(names: tuple[str, ...], draws: int) -> None:
    for name in names or TABLES:
        print(TABLES[name].__doc__, end="\n\n")
        TABLES[name](draws)


if __name__ == "__main__":
    main()
