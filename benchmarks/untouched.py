"""The scan on real histories in their own order, as Markdown tables.

VOLBREAK_REFERENCE_DATA=FOLDER python -m benchmarks.untouched [--draws 100] [TABLE ...]
"""

import warnings
from collections.abc import Iterator

import click
import numpy as np
from threadpoolctl import threadpool_limits

import volbreak
from benchmarks.calibration import print_table
from benchmarks.planted import NEAR_DAYS, PANEL, real_returns, reference_file
from volbreak.simulation.model import prices_from_returns
from volbreak.stats.arrays import Floats

SEED = 101
FX = {"calendar": "24/5", "session_hours": "17:00-17:00 America/New_York", "stamp": "start"}
EURUSD = "eurusd_5min_2008_2025.parquet", FX
SHANGHAI = "shanghai_1min_2015_2019.zip", {"calendar": "XSHG", "stamp": "end"}
SETS = {
    "Small stocks": ("small_stocks_5min_2013_2018.parquet", {}),
    "Large stocks": (PANEL, {}),
    "Funds": ("etfs_5min_2022_2026.parquet", {}),
    "Shanghai": SHANGHAI,
    "EUR/USD": EURUSD,
    "Tesla": ("tsla_15min_2017_2023.csv", {"minutes": 15, "timezone": "UTC", "stamp": "start"}),
}
# Each rule's first day, and the part of the day that it touched.
RULES = {
    "Nasdaq": ("2019-11-04", "15:50", "16:00"),
    "NYSE": ("2019-04-01", "15:45", "15:51"),
    "Shanghai": ("2018-08-20", "14:57", "15:00"),
    "ECB": ("2016-07-01", "07:55", "08:15"),
}
# The factor, the minutes (0 for one interval), and the days until the level doubles.
DESIGNS = {
    "One interval × 1.5": (1.5, 0, None),
    "One interval × 2": (2, 0, None),
    "The same, 35 days before the level doubles": (2, 0, 35),
    "Half an hour × 1.4": (1.4, 30, None),
}


def events(draws: int) -> None:
    """Changes of rules: what is reported within 20 weekdays, in half an hour that meets theirs."""
    by_venue = {"minutes": 1, "groups": reference_file("panel_venues.csv")}
    runs = [
        (PANEL, {}, ["Nasdaq", "NYSE"]),
        ("panel_1min_2019_2020.parquet", by_venue, ["Nasdaq", "NYSE"]),
        (*SHANGHAI, ["Shanghai"]),
        (SHANGHAI[0], SHANGHAI[1] | {"minutes": 1}, ["Shanghai"]),
        (*EURUSD, ["ECB"]),
    ]
    rows = []
    for name, options, rules in runs:
        found = volbreak.find_changes(reference_file(name), method="scan", **options)
        table = found.market_events if found.market_events.height else found.change_points
        changes = table.drop_nulls("window_start").to_dicts()
        for rule in rules:
            report = next(_reports(changes, *RULES[rule]), "not found")
            rows.append([rule, options.get("minutes", 5), report])
    print_table(["Rule", "Minutes", "Reported"], rows)


def _reports(changes: list[dict], date: str, start: str, end: str) -> Iterator[str]:
    for change in changes:
        first, last = change["window_start"], change["window_end"]
        minutes = 60 * (last.hour - first.hour) + last.minute - first.minute
        is_near = abs(np.busday_count(date, change["next_date"])) <= NEAR_DAYS
        if is_near and 0 < minutes <= 30 and f"{first:%H:%M}" < end and start < f"{last:%H:%M}":
            other = change["other_window_start"]
            yield f"{change['next_date']}, {first:%H:%M}" + (f" and {other:%H:%M}" if other else "")


def _histories(name: str) -> list[Floats]:
    file, options = SETS[name]
    return list(real_returns(file, **options).values())


def _windows(returns: Floats) -> list[tuple[int, int, int]]:
    changes = volbreak.segment(prices_from_returns(returns), method="scan")
    return [(c.n_before, c.window_start, c.window_end) for c in changes if c.kind != "total"]


def planted(draws: int) -> None:
    """One more change, up or down: how often it is found within 20 days, with its time of day."""

    def recall(name: str, factor: float, minutes: int, level_after: int | None) -> str:
        rng, histories, n_found = np.random.default_rng(SEED), _histories(name), 0
        width = max(minutes // SETS[name][1].get("minutes", 5), 1)
        for draw in range(draws):
            returns = histories[draw % len(histories)].copy()
            day = rng.integers(120, len(returns) - 160)
            first = rng.integers(returns.shape[1] - width + 1)
            returns[day:, first : first + width] *= factor ** rng.choice([-1.0, 1.0])
            if level_after:
                returns[day + level_after :] *= 2
            n_found += any(
                abs(n_before - day) <= NEAR_DAYS and end - start <= 2 * width + 1
                for n_before, start, end in _windows(returns)
                if start < first + width and first < end
            )
        return f"{n_found / draws:.0%}"

    print_table(
        ["Planted", *SETS],
        ([title, *(recall(name, *design) for name in SETS)] for title, design in DESIGNS.items()),
    )


def replication(draws: int) -> None:
    """Changes of up to three intervals in every second day that the other days confirm at 5%."""

    def confirmed(half: int) -> str:
        verdicts = [
            _t(returns[1 - half :: 2], *change) * np.sign(_t(returns[half::2], *change)) > 1.645
            for name in SETS
            for returns in _histories(name)
            for change in _windows(returns[half::2])
            if change[2] - change[1] <= 3
        ]
        return f"{sum(verdicts)} of {len(verdicts)}"

    print_table(["Searched", "Confirmed"], [["Even", confirmed(0)], ["Odd", confirmed(1)]])


def _t(returns: Floats, n_before: int, start: int, end: int) -> float:
    """The t statistic of a window's part of the day's moves, on up to 400 days a side."""
    moves = np.abs(returns)
    part = np.minimum(moves / moves.mean(axis=1, keepdims=True), 8)[:, start:end].sum(axis=1)
    before, after = part[:n_before][-400:], part[n_before:][:400]
    variance = before.var() / len(before) + after.var() / len(after)
    return (after.mean() - before.mean()) / np.sqrt(variance)


TABLES = {table.__name__: table for table in (events, planted, replication)}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(TABLES)))
@click.option("--draws", type=click.IntRange(min=1), default=100, show_default=True)
@threadpool_limits.wrap(1, "blas")
def main(names: tuple[str, ...], draws: int) -> None:
    warnings.simplefilter("ignore", UserWarning)
    for name in names or TABLES:
        print(TABLES[name].__doc__, end="\n\n")
        TABLES[name](draws)


if __name__ == "__main__":
    main()
