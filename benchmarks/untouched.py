"""The scan on real histories in their own order, as Markdown tables.

VOLBREAK_REFERENCE_DATA=FOLDER python -m benchmarks.untouched [--draws 200] [TABLE ...]
"""

import warnings
from collections.abc import Callable, Iterator

import click
import numpy as np
from threadpoolctl import threadpool_limits

import volbreak
from benchmarks.bars import SETS, Bars, Planted, Rng, draws, histories, is_false_alarm, share
from benchmarks.calibration import print_table
from benchmarks.planted import NEAR_DAYS, PANEL, reference_file
from volbreak.stats.days import interval_sizes

SEED = 101
# Each rule's first day, and the part of the day that it touched.
RULES = {
    "Nasdaq": ("2019-11-04", "15:50", "16:00"),
    "NYSE": ("2019-04-01", "15:45", "15:51"),
    "Shanghai": ("2018-08-20", "14:57", "15:00"),
    "ECB": ("2016-07-01", "07:55", "08:15"),
    "Tick Size Pilot": ("2016-10-17", "15:30", "16:00"),
}
WAITS = (8, 10, 12, 15, 20, 25, 30, 40, 50, 60, 80, 100)


def events(n_draws: int) -> None:
    """Changes of rules: what is reported in the nearest half year, at their time of day."""
    by_venue = {"minutes": 1, "groups": reference_file("panel_venues.csv")}
    shanghai, small = SETS["Shanghai"], SETS["Small stocks"][0]
    runs = [
        (PANEL, {}, ["Nasdaq", "NYSE"]),
        ("panel_1min_2019_2020.parquet", by_venue, ["Nasdaq", "NYSE"]),
        (*shanghai, ["Shanghai"]),
        (shanghai[0], shanghai[1] | {"minutes": 1}, ["Shanghai"]),
        (*SETS["EUR/USD"], ["ECB"]),
        (small, {"groups": reference_file("small_stocks_tick_pilot.csv")}, ["Tick Size Pilot"]),
    ]
    rows = []
    for name, options, rules in runs:
        found = volbreak.find_changes(reference_file(name), method="scan", **options)
        table = found.market_events if found.market_profile.height else found.change_points
        changes = table.drop_nulls("window_start").to_dicts()
        for rule in rules:
            _, *report = min(_reports(changes, *RULES[rule]), default=(0, "no", ""))
            rows.append([rule, options.get("minutes", 5), *report])
    print_table(["Rule", "Minutes", f"Within {NEAR_DAYS} weekdays", "Reported"], rows)


def _reports(changes: list[dict], date: str, start: str, end: str) -> Iterator[tuple]:
    for change in changes:
        first, last = change["window_start"], change["window_end"]
        minutes = 60 * (last.hour - first.hour) + last.minute - first.minute
        distance = abs(np.busday_count(date, change["next_date"]))
        if (
            distance <= 65
            and 0 < minutes <= 30
            and f"{first:%H:%M}" < end
            and start < f"{last:%H:%M}"
        ):
            times = (change[name] for name in ("window_start", "other_window_start"))
            yield (
                distance,
                "yes" if distance <= NEAR_DAYS else "no",
                "{next_date} ({date_low} to {date_high}), {course} at ".format(**change)
                + " and ".join(f"{time:%H:%M}" for time in times if time),
            )


def planted(n_draws: int) -> None:
    """How often one more change is found within 20 days, with its time: by ranges / by closes."""

    def cell(score: Callable[[Bars, Rng], bool], name: str) -> str:
        measures = score, lambda bars, rng: score(bars.closes(), rng)
        has_ranges = len(histories(name)[0].moves) > 1
        shares = (share(one, name, n_draws, SEED) for one in measures[not has_ranges :])
        return " / ".join(f"{100 * value:.0f}" for value in shares)

    scores = {
        **{f"One interval × {factor}": Planted(factor).is_found for factor in (1.25, 1.5, 2)},
        "Six intervals × 1.2": Planted(1.2, 6).is_found,
        "False alarms": is_false_alarm,
    }
    print_table(
        ["Planted", *SETS],
        ([title, *(cell(score, name) for name in SETS)] for title, score in scores.items()),
    )


def courses(n_draws: int) -> None:
    """The percentage of planted changes that get their own course, over all sets with ranges."""

    def cell(planted: Planted) -> str:
        shares = [share(planted.is_named, name, n_draws // 2, SEED) for name in list(SETS)[:-1]]
        return f"{100 * np.mean(shares):.0f}"

    designs = {
        "One interval × 2": (2, 1),
        "Six intervals × 1.6": (1.6, 6),
        "The day × 3": (3, None),
    }
    kinds = ("step", "drift", "episode")
    print_table(
        ["Planted", *kinds],
        (
            [title, *(cell(Planted(*size, kind)) for kind in kinds)]
            for title, size in designs.items()
        ),
    )


def delays(n_draws: int) -> None:
    """The median sessions until an interval that doubles or halves is reported as a step."""

    def median(name: str) -> str:
        waits = [Planted(2).delay(*draw, WAITS) for draw in draws(name, n_draws // 4, SEED)]
        return f"{np.median(waits):.0f}"

    print_table(list(SETS), [map(median, SETS)])


def replication(n_draws: int) -> None:
    """Changes of up to three intervals in every second day that the other days confirm at 5%."""
    verdicts = [
        _t(other, change) * np.sign(_t(searched, change)) > 1.645
        for name in SETS
        for bars in histories(name)
        for halves in [[bars.days(slice(first, None, 2)) for first in (0, 1)]]
        for searched, other in (halves, halves[::-1])
        for change in searched.scan()
        if change.window_start is not None and change.window_end - change.window_start <= 3
    ]
    print(f"{sum(verdicts)} of {len(verdicts)}\n")


def _t(bars: Bars, change: volbreak.ChangePoint) -> float:
    """Welch's t of the window's part of the day, in up to 400 days on either side."""
    sizes, cut = interval_sizes(**bars.arrays()), change.n_before
    shape = np.minimum(sizes / sizes.mean(axis=1, keepdims=True), 8)
    part = shape[:, change.window_start : change.window_end].sum(axis=1)
    before, after = part[max(cut - 400, 0) : cut], part[cut : cut + 400]
    error = np.sqrt(before.var() / len(before) + after.var() / len(after))
    return (after.mean() - before.mean()) / error


TABLES = {table.__name__: table for table in (events, planted, courses, delays, replication)}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(TABLES)))
@click.option("--draws", "n_draws", type=click.IntRange(min=4), default=200, show_default=True)
@threadpool_limits.wrap(1, "blas")
def main(names: tuple[str, ...], n_draws: int) -> None:
    warnings.simplefilter("ignore", UserWarning)
    for name in names or TABLES:
        print(TABLES[name].__doc__, end="\n\n")
        TABLES[name](n_draws)


if __name__ == "__main__":
    main()
