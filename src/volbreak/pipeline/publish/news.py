"""Recording a run's news.

What is tracked and what is announced change in one transaction. So a kill neither loses an item
nor records it twice: the next run publishes whatever was recorded.
"""

import datetime as dt
import hashlib
import json
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import polars as pl

from volbreak.news import findings
from volbreak.news.items import news_items
from volbreak.news.tracking import Night, Tracked, Update, follow
from volbreak.pipeline.run.state import Run
from volbreak.settings import TEST_SETTINGS
from volbreak.warehouse import feed, news
from volbreak.warehouse.connection import Database
from volbreak.warehouse.schema import latest_version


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
        new_stocks=news.untracked_stocks(db),
    )
    tracked = [Tracked(**row) for row in _rows(db, "tracked_changes", "change_id")]
    found = [
        *map(findings.of_market_event, _rows(db, "market_events", "change_date, group_name")),
        *(
            findings.of_change(row, run.settings.calibration)
            for row in _rows(db, "change_points", "symbol, change_date")
        ),
        *map(findings.of_feed_change, feed.feed_changes(db).to_dicts()),
    ]
    updates = follow(tracked, found, night, news.last_change_id(db) + 1)

    items = [
        {"run_id": run.run_id, "as_of": as_of, **item}
        for item in news_items(updates, run.settings.relative)
    ]
    news.label_changes(db, _frame([update for update in updates if update.finding]))
    news.store_tracking(
        db,
        _frame([update for update in updates if not update.is_dropped]),
        pl.DataFrame(items, infer_schema_length=None),
    )
    news.record_beliefs(db, run.run_id, as_of)
    db.remember("news", now)


def _cause(db: Database, before: dict[str, Any], now: dict[str, Any]) -> str:
    """What could have changed the results since they were last followed."""
    if not before:
        return "data"
    for flow in news.flows_since(db, before["run_id"]):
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
