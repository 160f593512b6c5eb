"""The news of the last 250 nights of real stocks, and the delay until a planted change is news."""

import datetime as dt
import statistics
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import volbreak
from benchmarks.measure import show
from benchmarks.planted import PANEL, real_days, real_returns, reference_file
from volbreak.analysis.stage import analyse
from volbreak.api import run_in_memory
from volbreak.news.recording import record_news
from volbreak.news.tracking import Finding, Night, Update, follow
from volbreak.pipeline.in_memory import options_and_settings, read_into_memory
from volbreak.pooling.stage import pool_grids
from volbreak.publish.stage import refresh_summaries
from volbreak.run.state import Context
from volbreak.settings import Settings
from volbreak.simulation.model import prices_from_returns
from volbreak.warehouse import runs

FILES = (PANEL, "etfs_5min_2022_2026.parquet")
ALL_FILES = {name: {} for name in FILES} | {
    "tsla_15min_2017_2023.csv": {"minutes": 15, "timezone": "UTC", "stamp": "start"},
    "shanghai_1min_2015_2019.zip": {
        "calendar": "XSHG",
        "timezone": "Asia/Shanghai",
        "stamp": "end",
    },
}
N_NIGHTS, FEWEST_DAYS = 250, 120
DATES = np.busday_offset("2020-01-01", np.arange(2000)).tolist()
N_PLANTED, DAYS_BEFORE, DAYS_AFTER, BLOCK, TOLERANCE = 45, 400, 200, 20, 20
# What a planted change multiplies the returns of some intervals by.
PLANTED = ((slice(None), 2.0), (slice(0, 6), 1.5), (slice(40, 41), 2.0))


def run(folder: Path, repeats: int) -> None:
    paths = [reference_file(name) for name in FILES]
    for method in ("scan", "paper"):
        print(f"\n  With --method {method}")
        counts = pl.DataFrame([_replay(path, method) for path in paths]).sum().row(0, named=True)
        share, has_targets = counts["items"] / counts["stock_nights"], method == "scan"
        show(
            f"{counts['items']} items in {counts['stock_nights']:,} stock-nights",
            f"{share:.2%}",
            "under 1%",
            share < 0.01 if has_targets else None,
        )
        show("of those, about the market, and about the feed", "{events}, {feed}".format(**counts))
        items = counts["standing"], counts["confirmed"]
        all_confirmed = items[0] + counts["covered_standing"], items[1] + counts["covered"]
        for label, (standing, confirmed) in {
            "of all confirmed changes and events": all_confirmed,
            "of those that were items of their own": items,
            "of the items of each history alone, every year": _alone(method),
        }.items():
            met = standing >= 0.7 * confirmed if has_targets else None
            show(f"standing, {label}", f"{standing} of {confirmed}", "at least 70%", met)
        show("the last with alpha = 0.01", "{} of {}".format(*_alone(method, alpha=0.01)))

        delays = _delays(method)
        found = [delay for delay in delays if delay <= DAYS_AFTER]
        show(
            f"planted changes that were news within {DAYS_AFTER} sessions",
            f"{len(found)} of {len(delays)}",
        )
        show("their median delay, in sessions", f"{statistics.median(found):g}")


def _replay(path: Path, method: str) -> dict[str, int]:
    """A baseline, and then a run for each night, with the tested window ending on that night."""
    options, settings = options_and_settings({"method": method})
    with run_in_memory(read_into_memory([path], options, settings)) as replay:
        db = replay.db
        nights = db.column("SELECT date FROM sessions ORDER BY date")[-N_NIGHTS - 1 :]
        covered = []
        for night in nights:
            replay.settings = replay.settings.model_copy(update={"until": night})
            replay.context = Context.of(replay.settings, replay.context.scratch)
            replay.run_id = runs.start_run(db, "run", replay.version, "{}")
            pool_grids(replay)
            analyse(replay)
            refresh_summaries(replay)
            record_news(replay)
            covered.append(
                set(db.column("SELECT change_id FROM tracked_changes WHERE status = 'covered'"))
            )
        newly_covered = set().union(*covered) - covered[0]
        standing = set(db.column("SELECT change_id FROM change_points WHERE suspect IS NULL"))
        return db.frame(
            """
            WITH at_the_end AS (
                SELECT change_id FROM change_points WHERE suspect IS NULL
                UNION ALL SELECT change_id FROM market_events WHERE suspect IS NULL
            )
            SELECT
                $n_nights * (SELECT count(*) FROM stock_summary) AS stock_nights,
                count(*) AS items,
                count(*) FILTER (subject = 'market_event') AS events,
                count(*) FILTER (subject = 'feed_change') AS feed,
                count(*) FILTER (event = 'confirmed' AND subject <> 'feed_change') AS confirmed,
                count(*) FILTER (event = 'confirmed' AND change_id IN (FROM at_the_end)) AS standing
            FROM news
            """,
            n_nights=N_NIGHTS,
        ).row(0, named=True) | {
            "covered": len(newly_covered),
            "covered_standing": len(newly_covered & standing),
        }


def _alone(method: str, alpha: float = 0.05) -> tuple[int, int]:
    """The changes that stand at the end of their year, and all that were confirmed in it.

    Each real history is followed with no market, through as many years of nights as it has.
    """
    n_standing = n_confirmed = 0
    for name, options in ALL_FILES.items():
        for returns in real_returns(name, **options).values():
            prices = prices_from_returns(returns)
            for last in range(len(prices), N_NIGHTS + FEWEST_DAYS, -N_NIGHTS):
                nights = list(_nights(prices[:last], last - N_NIGHTS, method=method, alpha=alpha))
                confirmed = {
                    update.tracked.change_id
                    for updates in nights
                    for update in updates
                    if update.verdict == "confirmed"
                }
                n_confirmed += len(confirmed)
                standing = {update.tracked.change_id for update in nights[-1] if update.finding}
                n_standing += len(confirmed & standing)
    return n_standing, n_confirmed


def _delays(method: str) -> list[float]:
    """Each history is one stock's real days, drawn in blocks, with one planted change."""
    stocks, delays = list(real_returns(PANEL).values()), []
    for number in range(N_PLANTED):
        rng = np.random.default_rng([7, number])
        returns = real_days([stocks[number % len(stocks)]], rng, DAYS_BEFORE + DAYS_AFTER, BLOCK)
        intervals, factor = PLANTED[number % len(PLANTED)]
        returns[DAYS_BEFORE:, intervals] *= factor
        delays.append(_delay(prices_from_returns(returns), method))
    return delays


def _delay(prices: np.ndarray, method: str) -> float:
    for delay, updates in enumerate(_nights(prices, DAYS_BEFORE, method=method)):
        for update in updates:
            error = abs(DATES.index(update.tracked.change_date) - DAYS_BEFORE)
            if update.verdict == "confirmed" and error <= TOLERANCE:
                return delay
    return float("inf")


def _finding(change: volbreak.ChangePoint, minutes: int) -> Finding:
    """On a made-up calendar, whose intervals are ``minutes`` long."""
    dates = (DATES[n] for n in (change.n_before, change.n_before_low, change.n_before_high))
    if change.method != "scan":
        return Finding("change", "", None, *dates)
    start, end = (
        None if interval is None else dt.time(*divmod(interval * minutes, 60))
        for interval in (change.window_start, change.window_end)
    )
    return Finding("change", "", None, *dates, kind=change.kind, window_start=start, window_end=end)


def _nights(prices: np.ndarray, n_first: int, **options: object) -> Iterator[list[Update]]:
    """The updates of a baseline of ``n_first`` days of one history, and of each night after it."""
    settings, tracked = Settings(), []
    for n_days in range(n_first, len(prices) + 1):
        changes = volbreak.segment(prices[:n_days], intervals=True, **options)
        found = [_finding(change, 390 // (prices.shape[1] - 1)) for change in changes]
        night = Night(
            DATES[n_days],
            DATES,
            settings.confirm_sessions,
            settings.max_move_days,
            is_baseline=n_days == n_first,
        )
        updates = follow(tracked, found, night, next_id=100 * n_days)
        tracked = [update.tracked for update in updates if not update.is_dropped]
        yield updates
