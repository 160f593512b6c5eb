"""The news of real stocks, night by night, and the delay until a planted change is news."""

import datetime as dt
import statistics
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import volbreak
from benchmarks.bars import SETS, Bars, Planted, draws, histories, is_in
from benchmarks.measure import show
from benchmarks.planted import NEAR_DAYS, reference_file
from volbreak.analysis.stage import analyse
from volbreak.api import run_in_memory
from volbreak.news.recording import of_change, record_news
from volbreak.news.tracking import Night, Update, follow
from volbreak.pipeline.in_memory import options_and_settings, read_into_memory
from volbreak.pooling.stage import pool_grids
from volbreak.run.state import Context
from volbreak.settings import Settings
from volbreak.warehouse import runs

N_NIGHTS, FEWEST_DAYS, N_PLANTED, LONGEST_WAIT = 250, 120, 42, 100
DATES = np.busday_offset("2020-01-01", np.arange(2000)).tolist()
SEED = 101


def run(folder: Path, repeats: int) -> None:
    for names in (("Large stocks", "Funds"), ("Small stocks",)):
        print(f"\n  {' and '.join(names)}: the last {N_NIGHTS} nights through the pipeline")
        _show(sum(map(_replay, names), Counter()))
    print("\n  Each history alone, in every whole year of nights")
    _show(sum(map(_alone, ("Large stocks", "Funds", "Shanghai", "Tesla")), Counter()))
    for name in ("Large stocks", "Small stocks"):
        delay = statistics.median(_delay(*draw) for draw in draws(name, N_PLANTED, SEED))
        met = delay <= 25 if name == "Large stocks" else None
        show(f"{name}: sessions until a doubling is news", f"{delay:g}", "at most 25", met)


def _show(counts: Counter[str]) -> None:
    n_items = sum(counts[event] for event in ("confirmed", "ended", "retracted", "feed"))
    share = n_items / counts["nights"]
    label = f"{n_items} items in {counts['nights']:,} stock-nights"
    show(label, f"{share:.2%}", "under 0.7%", share < 0.007)
    show(
        "confirmed, ended, retracted, feed",
        "{confirmed}, {ended}, {retracted}, {feed}".format_map(counts),
    )
    is_rare = counts["taken back"] <= 0.15 * counts["confirmed"]
    show(
        "confirmed, then retracted",
        "{taken back} of {confirmed}".format_map(counts),
        "at most 15%",
        is_rare,
    )
    show("confirmed, and gone on the last night", "{gone} of {confirmed}".format_map(counts))
    show("ended, and then a significant episode", "{episodes} of {ended}".format_map(counts))
    show("ended, and still found on the last night", "{still found} of {ended}".format_map(counts))


def _counts(items: list[tuple[str, int, str | None]], standing: set[int], n: int) -> Counter[str]:
    """``items`` are each one's event, change and course. ``standing`` are found at the end."""
    confirmed, ended, retracted = (
        {change for event, change, _ in items if event == name}
        for name in ("confirmed", "ended", "retracted")
    )
    return Counter(event for event, *_ in items) + Counter(
        {
            "nights": n,
            "taken back": len(confirmed & retracted),
            "gone": len(confirmed - standing),
            "episodes": sum(event == "ended" and course == "episode" for event, _, course in items),
            "still found": len(ended & standing),
        }
    )


def _replay(name: str) -> Counter[str]:
    """A baseline, and then a run for each night, with the tested window ending on that night."""
    options, settings = options_and_settings({"method": "scan"})
    files = read_into_memory([reference_file(SETS[name][0])], options, settings)
    with run_in_memory(files) as replay:
        db, n_nights = replay.db, 0
        for night in db.column("SELECT date FROM sessions ORDER BY date")[-N_NIGHTS - 1 :]:
            replay.settings = replay.settings.model_copy(update={"until": night})
            replay.context = Context.of(replay.settings, replay.context.scratch)
            replay.run_id = runs.start_run(db, "run", replay.version, "{}")
            pool_grids(replay)
            analyse(replay)
            db.refresh("market_summary")
            record_news(replay)
            n_nights += db.value("SELECT count(*) FROM stock_summary WHERE last_date = $d", d=night)
        items = db.rows(
            "SELECT if(subject = 'feed_change', 'feed', event), change_id, course FROM news"
        )
        standing = db.column(
            "SELECT change_id FROM tracked_changes WHERE stands OR status = 'covered'"
        )
        return _counts(items, set(standing), n_nights)


def _alone(name: str) -> Counter[str]:
    counts = Counter()
    for bars in histories(name):
        for last in range(len(bars), N_NIGHTS + FEWEST_DAYS, -N_NIGHTS):
            nights = list(_nights(bars.days(slice(last)), last - N_NIGHTS))
            items = [
                (u.verdict, u.tracked.change_id, u.finding and u.finding.row["course"])
                for updates in nights
                for u in updates
                if u.verdict
            ]
            kept = (u.tracked for u in nights[-1] if u.finding or u.tracked.status == "covered")
            counts += _counts(items, {tracked.change_id for tracked in kept}, N_NIGHTS)
    return counts


def _delay(bars: Bars, rng: np.random.Generator) -> float:
    """One interval doubles or halves in an untouched history."""
    day = int(rng.integers(250, len(bars) - LONGEST_WAIT))
    planted, window = Planted(2).into(bars.days(slice(day + LONGEST_WAIT)), rng, day)
    for delay, updates in enumerate(_nights(planted, day)):
        for change in (u.finding.row["change"] for u in updates if u.verdict == "confirmed"):
            if abs(change.n_before - day) <= NEAR_DAYS and is_in(change, window):
                return delay
    return float("inf")


def _row(change: volbreak.ChangePoint, minutes: int) -> dict[str, object]:
    """What the news reads of ``change_points``, on a made-up calendar."""
    days = {
        "change_date": change.n_before,
        "date_low": change.n_before_low,
        "date_high": change.n_before_high,
        "finding_date": change.finding_n_before,
        "course_start": change.course_start and change.course_start + 1,
        "course_end": change.course_end,
    }
    row = vars(change) | {name: day and DATES[day] for name, day in days.items()}
    for name in ("window_start", "window_end"):
        row[name] = None if row[name] is None else dt.time(*divmod(row[name] * minutes, 60))
    return row | {"change": change, "symbol": "", "scope": None, "suspect": None}


def _nights(bars: Bars, n_first: int) -> Iterator[list[Update]]:
    """The updates of a baseline of ``n_first`` days of one history, and of each night after it."""
    settings, tracked = Settings(), []
    limits = settings.confirm_sessions, settings.max_move_days
    for n_days in range(n_first, len(bars) + 1):
        rows = (_row(change, 390 // bars.n_intervals) for change in bars.days(slice(n_days)).scan())
        night = Night(DATES[n_days], DATES, *limits, is_baseline=n_days == n_first)
        updates = follow(tracked, [of_change(row, "paper") for row in rows], night, 100 * n_days)
        tracked = [update.tracked for update in updates if not update.is_dropped]
        yield updates
