"""Recording a run's news: the findings to follow, and what their updates come to as items.

What is tracked and what is announced change in one transaction. So a kill neither loses an item
nor records it twice: the next run publishes whatever was recorded.
"""

import datetime as dt
import hashlib
import json
import math
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import polars as pl

from volbreak.feed.changes import feed_changes
from volbreak.news import storage
from volbreak.news.tracking import Finding, Night, Subject, Tracked, Update, follow
from volbreak.run.state import Run
from volbreak.settings import TEST_SETTINGS
from volbreak.warehouse.connection import Database
from volbreak.warehouse.schema import latest_version
from volbreak.wording.phrases import count, long_date
from volbreak.wording.sentences import change_sentence, context_sentence, event_sentence

Row = Mapping[str, Any]

Item = dict[str, Any]

# Once this many stocks are known to have a feed change, a few more are no news.
_MANY_STOCKS = 3
_HALF_IMPORTANCE_AGE = 60
_CAUSES = {
    "settings": " This follows a change of settings.",
    "reprocess": " This follows a reprocess.",
    "withdraw": " This follows the withdrawal of a file.",
}


def record_news(run: Run) -> None:
    """Follow the changes in the result tables, which must be complete. Call in a transaction."""
    db, before = run.db, run.db.recall("news") or {}
    as_of = db.value("SELECT last_date FROM market_summary") or _date(before.get("as_of"))
    if as_of is None:
        return
    now = {
        "run_id": run.run_id,
        "as_of": str(as_of),
        "version": [run.version, latest_version()],
        "settings": _fingerprint(run),
        "until": run.settings.until and str(run.settings.until),
    }
    night = Night(
        as_of,
        run.context.calendar.sessions["date"].to_list(),
        run.settings.confirm_sessions,
        run.settings.max_move_days,
        _cause(db, before, now),
        is_baseline=before.get("version") != now["version"],
        new_stocks=storage.untracked_stocks(db),
    )
    tracked = [Tracked(**row) for row in _rows(db, "tracked_changes", "change_id")]
    found = [
        *map(of_market_event, _rows(db, "market_events", "change_date, group_name")),
        *(
            of_change(row, run.settings.calibration)
            for row in _rows(db, "change_points", "symbol, change_date")
        ),
        *map(of_feed_change, feed_changes(db).to_dicts()),
    ]
    updates = follow(tracked, found, night, storage.last_change_id(db) + 1)

    items = [
        {"run_id": run.run_id, "as_of": as_of, **item}
        for item in news_items(updates, night, run.settings.relative)
    ]
    storage.label_changes(db, _frame([update for update in updates if update.finding]))
    storage.store_tracking(
        db,
        _frame([update for update in updates if not update.is_dropped]),
        pl.DataFrame(items, infer_schema_length=None),
    )
    storage.record_beliefs(db, run.run_id, as_of)
    db.remember("news", now)


def _cause(db: Database, before: dict[str, Any], now: dict[str, Any]) -> str:
    """What could have changed the results since they were last followed."""
    if not before:
        return "data"
    for flow in storage.flows_since(db, before["run_id"]):
        if flow in ("reprocess", "withdraw"):
            return flow
    # A later `until` brings more data, as in a replay. An earlier one takes data away.
    is_cut_short = now["until"] != before["until"] and now["as_of"] < before["as_of"]
    return "settings" if is_cut_short or now["settings"] != before["settings"] else "data"


def _fingerprint(run: Run) -> str:
    settings = run.settings.pick(*(name for name in TEST_SETTINGS if name != "until"))
    text = json.dumps(
        [settings, run.context.symbol_map.write_csv(), sorted(run.context.groups.items())]
    )
    return hashlib.sha256(text.encode()).hexdigest()


def _rows(db: Database, table: str, order: str) -> list[dict[str, Any]]:
    return db.frame(f"FROM {table} ORDER BY {order}").to_dicts()


def _frame(updates: Sequence[Update]) -> pl.DataFrame:
    return pl.DataFrame(
        {f.name: [getattr(update.tracked, f.name) for update in updates] for f in fields(Tracked)}
    )


def _date(text: str | None) -> dt.date | None:
    return dt.date.fromisoformat(text) if text else None


def of_change(row: Row, calibration: str) -> Finding:
    """A row of ``change_points``."""
    if row["search_p"] is not None:
        log10_p = _log10(row["search_p"])
    else:
        log10_p = _log10(row["robust_p"]) if calibration == "robust" else row["global_log10_p"]
    return _dated("change", row["symbol"], row, log10_p, row["scope"] not in (None, "own"))


def of_market_event(row: Row) -> Finding:
    return _dated("market_event", row["group_name"], row, _log10(row["search_p"]), False)


def of_feed_change(row: Row) -> Finding:
    """A row of ``feed_changes``, with the ``date`` on which the feed changed and ``incident``."""
    date = row["date"]
    return Finding("feed_change", row["symbol"], row["cause"], date, date, date, row=row)


def _dated(subject: Subject, name: str, row: Row, log10_p: float, is_covered: bool) -> Finding:
    dates = row["change_date"], row["date_low"], row["date_high"]
    is_scanned = row["search_p"] is not None
    what = ("kind", "window_start", "window_end", "finding_date") if is_scanned else ()
    finding = Finding(subject, name, None, *dates, log10_p, bool(row["suspect"]), is_covered, row)
    if start := row["course_start"]:
        end = row["course_end"]
        is_over = row["course"] == "episode" and end is not None
        finding = replace(finding, span=(start, end or dt.date.max), is_over=is_over)
    return replace(finding, **{column: row[column] for column in what})


def _log10(p: float) -> float:
    return math.log10(max(p, sys.float_info.min))


def news_items(updates: Sequence[Update], night: Night, relative: bool) -> list[Item]:
    """Rows of ``news``, less ``run_id`` and ``as_of``."""
    changes = [u for u in updates if u.verdict and u.tracked.subject != "feed_change"]
    return [
        *(_item(u, _sentence(u, night, relative)) | _rank(u, night) for u in changes),
        *_feed_items([u for u in updates if u.tracked.subject == "feed_change"]),
    ]


def _rank(update: Update, night: Night) -> Item:
    """A large change that is recent matters most."""
    if not update.finding or update.verdict == "retracted":
        return {}
    row = update.finding.row
    is_window = row["kind"] == "shape" and row.get("window_ratio")
    ratio = (
        row["window_ratio"] if is_window else row.get("typical_ratio") or row["volatility_ratio"]
    )
    # A window's ratio is of variances, and the level's of volatilities.
    size = abs(math.log(row.get("course_ratio") or ratio)) / (2 if is_window else 1)
    age = night.sessions_since(update.tracked.change_date)
    return {"course": row.get("course"), "importance": size / (1 + age / _HALF_IMPORTANCE_AGE)}


def _item(update: Update, sentence: str) -> Item:
    tracked = update.tracked
    is_event = tracked.subject == "market_event"
    return {
        "symbol": None if is_event else tracked.name,
        "group_name": tracked.name if is_event else None,
        "event": update.verdict,
        "sentence": sentence + _CAUSES.get(tracked.cause, ""),
        **{
            name: getattr(tracked, name)
            for name in ("change_id", "change_date", "cause", "subject", "log10_p")
        },
    }


def _sentence(update: Update, night: Night, relative: bool) -> str:
    tracked, finding = update.tracked, update.finding
    if finding and update.verdict != "retracted":
        row, is_event = finding.row, tracked.subject == "market_event"
        what = event_sentence(row) if is_event else change_sentence(row, relative=relative)
        if update.verdict == "ended":
            return f"{_who(tracked)}: Ended. {what}"
        return " ".join([f"{_who(tracked)}:", what, *filter(None, [context_sentence(row)])])
    why = (
        f"would be explained by a change of feed ({finding.row['suspect']})"
        if finding
        else "is no longer found"
    )
    first_day = finding.row["next_date"] if finding else night.session_after(tracked.change_date)
    return f"{_who(tracked)}: Retracted. The change from {long_date(first_day)} {why}."


def _who(tracked: Tracked) -> str:
    if tracked.subject != "market_event":
        return tracked.name
    return "Market" if tracked.name == "market" else f"Group {tracked.name}"


def _feed_items(updates: Sequence[Update]) -> Iterator[Item]:
    """One item for all the stocks that a feed change hits, also if some show it only later.

    It is news again when the number of its stocks doubles in a run, or reaches 10, 100 or 1,000.
    """
    by_incident: dict[int, list[Update]] = defaultdict(list)
    for update in updates:
        if update.finding:
            by_incident[update.finding.row["incident"]].append(update)
    for together in by_incident.values():
        new = [update for update in together if update.verdict]
        n_known = len(together) - len(new)
        has_spread = len(new) >= n_known or len(str(len(together))) > len(str(n_known))
        if new and (n_known < _MANY_STOCKS or has_spread):
            yield _feed_item(new)


def _feed_item(updates: Sequence[Update]) -> Item:
    first = updates[0]
    name, date = first.tracked.name, long_date(first.tracked.change_date)
    row = first.finding.row if first.finding else {}
    when = f"is different from {date}" if row["begins"] else f"was different until {date}"
    if len(updates) == 1:
        return _item(first, f"{name}: The feed {when}. {row['detail']}")
    who = f"{name} and {count(len(updates) - 1, 'other stock')}"
    return _item(first, f"{who}: The feed {when}. {row['detail']}") | {"symbol": None}
