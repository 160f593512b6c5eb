"""The news of the last 250 nights of real stocks, and the delay until a planted change is news."""

import os
import statistics
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import volbreak
from benchmarks.measure import show
from volbreak.news.tracking import Finding, Night, follow
from volbreak.pipeline.in_memory.reading import options_and_settings, read_into_memory
from volbreak.pipeline.in_memory.run import analyse_all, run_in_memory
from volbreak.pipeline.run.context import Context
from volbreak.pipeline.run.summaries import summarise
from volbreak.settings import Settings
from volbreak.warehouse import runs

FILES = ("panel_5min_2019_2020.parquet", "etfs_5min_2022_2026.parquet")
N_NIGHTS = 250
N_PLANTED, DAYS_BEFORE, DAYS_AFTER, BLOCK, TOLERANCE = 45, 400, 200, 20, 20
# What a planted change multiplies the returns of some intervals by.
PLANTED = ((slice(None), 2.0), (slice(0, 6), 1.5), (slice(40, 41), 2.0))


def run(folder: Path, repeats: int) -> None:
    reference = os.environ.get("VOLBREAK_REFERENCE_DATA")
    if not reference:
        raise SystemExit("Set VOLBREAK_REFERENCE_DATA to the folder that holds market/.")
    paths = [Path(reference) / "market" / name for name in FILES]
    for method in ("scan", "paper"):
        print(f"\n  With --method {method}")
        counts = pl.DataFrame([_replay(path, method) for path in paths]).sum().row(0, named=True)
        share = counts["items"] / counts["stock_nights"]
        standing = counts["standing"] / max(counts["confirmed"], 1)
        is_scan = method == "scan" or None
        show(
            f"{counts['items']} items in {counts['stock_nights']:,} stock-nights",
            f"{share:.2%}",
            "under 1%",
            is_scan and share < 0.01,
        )
        show("of those, about the market, and about the feed", "{events}, {feed}".format(**counts))
        show(
            f"still standing, of {counts['confirmed']} confirmed",
            f"{standing:.0%}",
            "at least 70%",
            is_scan and standing >= 0.7,
        )
        show(
            "still standing, of those confirmed within an event",
            "{of_those} of {in_events}".format(**counts),
        )
        delays = _delays(paths[0], method)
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
            analyse_all(replay)
            summarise(replay)
            covered.append(
                set(db.column("SELECT change_id FROM tracked_changes WHERE status = 'covered'"))
            )
        in_events = set().union(*covered) - covered[0]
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
        ).row(0, named=True) | {"in_events": len(in_events), "of_those": len(in_events & standing)}


def _delays(path: Path, method: str) -> list[float]:
    """Each history is one stock's real days, drawn in blocks, with one planted change."""
    with warnings.catch_warnings(action="ignore"):
        stocks = volbreak.read_grids(path).partition_by("symbol")
    delays = []
    for number in range(N_PLANTED):
        rng = np.random.default_rng([7, number])
        days = np.diff(np.log(stocks[number % len(stocks)]["prices"].to_numpy()))
        starts = rng.integers(len(days), size=(DAYS_BEFORE + DAYS_AFTER) // BLOCK)
        returns = days[(starts[:, None] + np.arange(BLOCK)).ravel() % len(days)]
        intervals, factor = PLANTED[number % len(PLANTED)]
        returns[DAYS_BEFORE:, intervals] *= factor
        prices = 100 * np.exp(np.c_[np.zeros(len(returns)), returns.cumsum(axis=1)])
        delays.append(_delay(prices, method))
    return delays


def _delay(prices: np.ndarray, method: str) -> float:
    settings = Settings()
    dates = np.busday_offset("2020-01-01", np.arange(len(prices) + 1)).tolist()
    tracked = []
    for n_days in range(DAYS_BEFORE, len(prices) + 1):
        found = [
            Finding(
                "change",
                "",
                None,
                *(dates[n] for n in (c.n_before, c.n_before_low, c.n_before_high)),
            )
            for c in volbreak.segment(prices[:n_days], method=method, intervals=True)
        ]
        night = Night(
            dates[n_days],
            dates,
            settings.confirm_sessions,
            settings.max_move_days,
            is_baseline=n_days == DAYS_BEFORE,
        )
        updates = follow(tracked, found, night, next_id=100 * n_days)
        tracked = [update.tracked for update in updates if not update.is_dropped]
        for update in updates:
            error = abs(dates.index(update.tracked.change_date) - DAYS_BEFORE)
            if update.event == "confirmed" and error <= TOLERANCE:
                return n_days - DAYS_BEFORE
    return float("inf")
