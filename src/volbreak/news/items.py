"""What a run's updates come to as items of news, each with its sentence."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from volbreak.news.tracking import Tracked, Update
from volbreak.wording.phrases import count, long_date
from volbreak.wording.sentences import change_sentence, event_sentence

Row = dict[str, Any]

# Once this many stocks are known to have a feed change, a few more are no news.
_MANY_STOCKS = 3
_CAUSES = {
    "settings": " This follows a change of settings.",
    "reprocess": " This follows a reprocess.",
    "withdraw": " This follows the withdrawal of a file.",
}


def news_items(updates: Sequence[Update], relative: bool) -> list[Row]:
    """Rows of ``news``, less ``run_id`` and ``as_of``."""
    changes = [u for u in updates if u.verdict and u.tracked.subject != "feed_change"]
    return [
        *(_item(update, _sentence(update, relative)) for update in changes),
        *_feed_items([u for u in updates if u.tracked.subject == "feed_change"]),
    ]


def _item(update: Update, sentence: str) -> Row:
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


def _sentence(update: Update, relative: bool) -> str:
    tracked, finding = update.tracked, update.finding
    if finding and update.verdict == "confirmed":
        if tracked.subject == "market_event":
            return f"{_who(tracked)}: {event_sentence(finding.row)}"
        return f"{tracked.name}: {change_sentence(finding.row, relative=relative)}"
    why = (
        f"would be explained by a change of feed ({finding.row['suspect']})"
        if finding
        else "is no longer found"
    )
    return f"{_who(tracked)}: Retracted. The change after {long_date(tracked.change_date)} {why}."


def _who(tracked: Tracked) -> str:
    if tracked.subject != "market_event":
        return tracked.name
    return "Market" if tracked.name == "market" else f"Group {tracked.name}"


def _feed_items(updates: Sequence[Update]) -> Iterator[Row]:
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


def _feed_item(updates: Sequence[Update]) -> Row:
    first = updates[0]
    name, date = first.tracked.name, long_date(first.tracked.change_date)
    row = first.finding.row if first.finding else {}
    when = f"is different from {date}" if row["begins"] else f"was different until {date}"
    if len(updates) == 1:
        return _item(first, f"{name}: The feed {when}. {row['detail']}")
    who = f"{name} and {count(len(updates) - 1, 'other stock')}"
    return _item(first, f"{who}: The feed {when}. {row['detail']}") | {"symbol": None}
