"""When a change is confirmed or retracted, on made-up findings with one session a day."""

import datetime as dt
from dataclasses import replace

import polars as pl
import pytest

from volbreak.feed.changes import feed_changes, incidents
from volbreak.news.recording import news_items
from volbreak.news.storage import read_news
from volbreak.news.tracking import Finding, Night, follow
from volbreak.warehouse.connection import open_in_memory
from volbreak.warehouse.schema import open_empty_warehouse

SESSIONS = [dt.date(2020, 1, 1) + dt.timedelta(day) for day in range(1000)]


def change(day, name="A", subject="change", within=5, **more):
    row = {"next_date": SESSIONS[day + 1], "kind": "total", "volatility_ratio": 2.0}
    row |= {"group_name": name, "suspect": "hours" if more.get("is_suspect") else None}
    dates = SESSIONS[day], SESSIONS[day - within], SESSIONS[day + within]
    return Finding(subject, name, None, *dates, -3.0, row=row, **more)


def feed_change(day, name):
    date = SESSIONS[day]
    row = {"detail": "Fix it.", "begins": True, "incident": day // 7}
    return Finding("feed_change", name, "hours", date, date, date, row=row)


class Replay:
    def __init__(self, *baseline):
        self.tracked, self.items, self.next_id = [], [], 1
        self.night(500, *baseline, is_baseline=True)

    def night(self, day, *findings, **how):
        night = Night(SESSIONS[day], SESSIONS, confirm_sessions=10, max_move_days=45, **how)
        updates = follow(self.tracked, findings, night, self.next_id)
        self.next_id = max([self.next_id, *(u.tracked.change_id + 1 for u in updates)])
        self.tracked = [u.tracked for u in updates if not u.is_dropped]
        self.items += [{"day": day, **item} for item in news_items(updates, night, relative=False)]

    def nights(self, first, last, *findings):
        for day in range(first, last + 1):
            self.night(day, *findings)

    def news(self, *columns):
        return [tuple(item[name] for name in columns or ("day", "event")) for item in self.items]


def test_a_drifting_change_keeps_its_id_and_is_confirmed_once():
    replay = Replay()
    for day in range(501, 560):
        replay.night(day, change(400 + day % 7 * 5))
    assert replay.news("day", "event", "change_id") == [(511, "confirmed", 1)]
    assert [(t.change_id, t.first_seen) for t in replay.tracked] == [(1, SESSIONS[501])]


def test_a_date_that_jumps_within_its_interval_is_the_same_change():
    replay = Replay(change(300, within=100))
    replay.nights(501, 560, change(390))
    assert replay.news() == []


def window(day, hour, **more):
    times = {"window_start": dt.time(hour), "window_end": dt.time(hour, 5)}
    return change(day, kind="shape", **times, **more)


@pytest.mark.parametrize("known", [change(400, kind="total"), window(400, 10)])
def test_changes_of_different_kinds_keep_their_ids_when_their_dates_cross(known):
    replay = Replay(known, window(420, 15))
    later = replace(known, change_date=SESSIONS[418])
    replay.nights(501, 560, window(409, 15), later)
    assert replay.news() == []
    assert {t.change_id: t.change_date for t in replay.tracked} == {
        1: SESSIONS[418],
        2: SESSIONS[409],
    }


def test_a_change_of_another_kind_does_not_inherit_an_id():
    replay = Replay(change(400, kind="total"))
    replay.nights(501, 560, window(420, 15))
    assert replay.news("event", "change_id") == [("confirmed", 2), ("retracted", 1)]


@pytest.mark.parametrize("days", [[501, 511], [501] * 30 + [510] * 30 + [511] * 30])
def test_sessions_count_and_runs_do_not(days):
    replay = Replay()
    for day in days:
        replay.night(day, change(400))
    assert replay.news() == [(511, "confirmed")]


def test_a_change_that_comes_and_goes_is_no_news():
    replay = Replay()
    for day in range(501, 600):
        replay.night(day, *[change(400)] * (day % 8 > 0))
    assert replay.news() == []


def test_a_retraction_waits_longer_than_a_confirmation():
    replay = Replay(change(400))
    replay.nights(501, 515)
    replay.night(516, change(401))
    replay.nights(517, 600)
    assert replay.news("day", "event", "change_id") == [(538, "retracted", 1)]
    assert replay.tracked == []


def test_a_baseline_is_no_news_whether_changes_come_or_go():
    replay = Replay(change(100), change(200))
    replay.night(501, change(200), change(300), is_baseline=True)
    replay.night(502, change(200), change(300), change(100, "NEW"), new_stocks={"NEW"})
    replay.nights(503, 600, change(200), change(300), change(100, "NEW"))
    assert replay.news() == []


def test_news_carries_the_cause_of_the_run_that_brought_it():
    replay = Replay(change(100))
    replay.night(500, change(300), cause="settings")
    replay.nights(501, 530, change(300))
    assert replay.news("event", "cause") == [("confirmed", "settings"), ("retracted", "settings")]
    assert replay.items[0]["sentence"] == (
        "A: From 28 October 2020, volatility is twice its former level. "
        "This follows a change of settings."
    )


def test_a_suspect_change_is_no_news_and_one_that_turns_suspect_is_retracted():
    replay = Replay(change(100))
    replay.nights(501, 600, change(100, is_suspect=True), change(400, is_suspect=True))
    assert replay.news("event", "change_id") == [("retracted", 1)]
    assert "change of feed" in replay.items[0]["sentence"]


def test_a_market_event_is_one_item():
    replay = Replay()
    stocks = [change(400, f"S{number}", is_covered=True) for number in range(50)]
    replay.nights(501, 520, change(400, "market", "market_event"), *stocks)
    replay.nights(521, 560)
    assert replay.news("event", "symbol", "group_name") == [
        ("confirmed", None, "market"),
        ("retracted", None, "market"),
    ]


def test_the_many_own_changes_at_a_market_event_are_part_of_it():
    replay = Replay()
    event = change(400, "market", "market_event", within=1)
    cluster = [change(395 + number % 10, f"S{number}", within=2) for number in range(50)]
    replay.nights(501, 520, event, change(370, "earlier"), *cluster[:30])
    # The event is not found for a few nights, in which the other stocks' changes come of age.
    replay.nights(521, 535, change(370, "earlier"), *cluster)
    replay.nights(536, 560, event, change(370, "earlier"), *cluster)
    assert replay.news("event", "symbol") == [("confirmed", None), ("confirmed", "earlier")]


@pytest.mark.parametrize(("n_stocks", "is_suspect"), [(4, False), (6, True)])
def test_own_changes_are_items_if_they_are_few_or_the_event_is_suspect(n_stocks, is_suspect):
    replay = Replay()
    stocks = [change(400, f"S{number}") for number in range(n_stocks)]
    replay.nights(501, 520, change(400, "market", "market_event", is_suspect=is_suspect), *stocks)
    assert replay.news("subject").count(("change",)) == n_stocks


def test_a_feed_change_is_said_at_once_and_once_for_all_its_stocks():
    replay = Replay()
    stocks = [feed_change(490 + number % 2, f"S{number}") for number in range(50)]
    replay.night(501, *stocks[:40], feed_change(300, "B"))
    replay.nights(502, 510, *stocks, feed_change(300, "B"))
    replay.nights(511, 560)
    assert replay.news("day", "symbol", "sentence") == [
        (501, None, "S0 and 39 other stocks: The feed is different from 5 May 2021. Fix it."),
        (501, "B", "B: The feed is different from 27 October 2020. Fix it."),
    ]


def test_a_change_that_was_left_to_the_market_is_announced_once_it_is_the_stocks_own():
    replay = Replay()
    replay.nights(501, 520, change(400, is_covered=True))
    replay.nights(521, 528, change(400))
    replay.night(529, change(400, is_covered=True))
    replay.nights(530, 630, change(400))
    assert replay.news("day", "event", "change_id") == [(540, "confirmed", 1)]


def test_three_stray_stocks_do_not_silence_a_break_in_thousands():
    replay = Replay()
    stocks = [feed_change(490, f"S{number}") for number in range(5003)]
    replay.night(501, *stocks[:3])
    replay.nights(502, 503, *stocks)
    assert [sentence.partition(":")[0] for (sentence,) in replay.news("sentence")] == [
        "S0 and 2 other stocks",
        "S3 and 4,999 other stocks",
    ]


def test_feed_changes_do_not_chain_through_gaps_of_a_week():
    days = [*range(100, 300, 6), *[203] * 20]
    changes = pl.DataFrame(
        {"symbol": f"S{number}", "first_date": SESSIONS[day], "cause": "hours", "detail": ""}
        for number, day in enumerate(days)
    ).with_columns(last_date=SESSIONS[500])
    stocks = changes.select("symbol", "last_date", first_date=SESSIONS[0])
    with open_in_memory() as db:
        widest = incidents(feed_changes(db, feed_changes=changes, stock_summary=stocks))[0]
    assert widest["first_date"].item() == SESSIONS[203]
    assert widest["symbols"].list.len().item() == 20 + len([196, 202, 208])


def part_of(course, day, first, start, end=None):
    """A change of the level in a drift or an episode, whose first change is on day ``first``."""
    start, end = SESSIONS[start], end and SESSIONS[end]
    finding = change(day, finding_date=SESSIONS[first], span=(start, end or dt.date.max))
    row = {"course": course, "course_start": start, "course_end": end, "course_ratio": 4.0}
    row |= {"course_peak": start, "finding_date": SESSIONS[first], "change_date": SESSIONS[day]}
    return replace(finding, row=finding.row | row, is_over=course == "episode" and bool(end))


def test_a_drift_is_told_once_however_its_cuts_come_and_go():
    replay = Replay()
    replay.nights(501, 555, part_of("drift", 300, 300, 200))
    replay.nights(556, 560, part_of("drift", 300, 300, 200), part_of("drift", 440, 300, 200))
    replay.nights(561, 590, *(part_of("drift", day, 220, 200) for day in (220, 300, 440)))
    replay.nights(591, 650, part_of("drift", 380, 380, 200, 560))
    assert replay.news("day", "event", "course") == [(551, "confirmed", "drift")]


def test_an_episode_is_told_when_it_starts_and_when_it_has_ended():
    replay = Replay()
    replay.nights(501, 540, change(480))
    replay.nights(541, 560, part_of("episode", 480, 480, 481))
    over = [part_of("episode", day, 480, 481, 550) for day in (480, 550)]
    replay.nights(561, 620, *over)
    replay.nights(621, 680)
    assert replay.news("day", "event", "change_id") == [(511, "confirmed", 1), (571, "ended", 1)]
    assert replay.items[1]["sentence"] == (
        "A: Ended. From April to July 2021 volatility was up to 4.0 times its usual level."
    )


def test_an_episode_that_is_found_late_is_one_item_and_a_known_one_is_none():
    over = [part_of("episode", day, 400, 401, 470) for day in (400, 470)]
    late, known = Replay(), Replay(*over)
    for replay in (late, known):
        replay.nights(501, 560, *over)
    assert (late.news(), known.news()) == ([(511, "confirmed")], [])


def test_an_ended_episode_that_the_feed_would_explain_is_retracted():
    episode = part_of("episode", 400, 400, 401, 470)
    replay = Replay(episode)
    replay.nights(501, 530, replace(episode, is_suspect=True, row=episode.row | {"suspect": "x"}))
    assert replay.news() == [(522, "retracted")]


def test_large_recent_steps_lead_the_news():
    def sized(finding, course, ratio):
        return replace(finding, row=finding.row | {"course": course, "volatility_ratio": ratio})

    replay = Replay(change(300, "GONE"))
    findings = [
        replace(part_of("drift", 480, 480, 300), name="DRIFT"),
        sized(change(100, "OLD"), "step", 3),
        sized(change(490, "SMALL"), "step", 1.5),
        sized(change(490, "LARGE"), "step", 0.4),
    ]
    replay.nights(501, 560, *findings)
    items = pl.DataFrame(replay.items).drop("day").with_columns(run_id=1, as_of=SESSIONS[530])
    with open_empty_warehouse() as db:
        db.insert("news", items)
        assert [item.symbol for item in read_news(db)] == ["LARGE", "SMALL", "OLD", "DRIFT", "GONE"]


def test_a_weak_change_waits_longer_and_an_old_one_is_no_news():
    replay = Replay()
    weak = replace(change(490, "WEAK", kind="total"), log10_p=-2)
    replay.nights(
        501, 600, weak, change(490, "CLEAR", kind="total"), change(200, "OLD", kind="total")
    )
    assert replay.news("day", "symbol") == [(511, "CLEAR"), (551, "WEAK")]
