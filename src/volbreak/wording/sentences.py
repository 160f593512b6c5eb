"""Changes and market events as sentences, for the report, the news and the notifications.

A row is a mapping with the columns of ``change_points`` or ``market_events``. Columns that it
lacks count as null. Only the standard library is imported, so that quick commands can use this.
"""

from collections.abc import Mapping
from typing import Any

from volbreak.wording.phrases import (
    count,
    date_range,
    long_date,
    long_month,
    month_range,
    time_range,
)

Row = Mapping[str, Any]

_RATIOS_IN_WORDS = {"2.0 times": "twice", "3.0 times": "three times", "50% of": "half"}
_BRIEF_MINUTES, _MINUTES_A_DAY = 5, 24 * 60
# A span of up to this many days is given by its dates, and a longer one by its months.
_BRIEF_DAYS = 62


def change_sentence(change: Row, *, relative: bool = False) -> str:
    """What a stock's change did. It does not name the stock.

    The first change of a drift or an episode tells all of it, and the others refer to that. With
    ``relative``, the ratios are those left after taking out the stock's group or the market.

    >>> change_sentence({
    ...     "next_date": dt.date(2019, 11, 12), "kind": "shape", "window_ratio": 2.02,
    ...     "window_start": dt.time(15, 50), "window_end": dt.time(15, 55),
    ... })
    "From 12 November 2019, 15:50 to 15:55 has twice its former share of the day's variance."
    """
    return _sentence(change, "relative to its peers, " if relative else "")


def event_sentence(event: Row) -> str:
    """What a market event did, and how many stocks moved with it."""
    group = event["group_name"]
    where = "across the market" if group == "market" else f"in {group} relative to the market"
    sentence = _sentence(event, f"{where}, ")
    n_stocks, share = event.get("n_stocks"), event.get("share_agreeing")
    if not n_stocks or share is None:
        return sentence
    movers = f"{round(share * n_stocks):,} of {count(n_stocks, 'stock')}"
    if event.get("is_cluster"):
        sentence = f"{_when(event)}, {movers} changed at once, though the typical stock did not."
        return f"{sentence} On average, {window}." if (window := _window(event)) else sentence
    return f"{sentence} {movers} moved with it."


def context_sentence(row: Row) -> str | None:
    """What else happened at a change's date. It claims no cause."""
    return f"It coincides with {row['context']}." if row.get("context") else None


def _sentence(row: Row, where: str) -> str:
    course = row.get("course")
    if course == "seasonal":
        return f"{_step(row, where)} This is seasonal: other years change alike at that date."
    if course not in ("drift", "episode"):
        return _step(row, where)
    if row.get("finding_date") in (None, row.get("change_date")):
        return _whole_course(row, where)
    first_day, end = row["next_date"], row.get("course_end")
    began = f"that began in {long_month(row['course_start'])}"
    if course == "drift" or first_day <= row["course_peak"]:
        return f"{_step(row, where)} This is part of the {course} {began}."
    episode = f"the episode of {'high' if row['course_ratio'] > 1 else 'low'} volatility"
    if row["kind"] == "shape":
        episode += f" from {time_range(row['window_start'], row['window_end'])}"
    stage = "was over" if end and end < first_day else "was fading"
    return f"By {long_date(first_day)}, {where}{episode} {began} {stage}."


def _whole_course(row: Row, where: str) -> str:
    start, end, ratio = row["course_start"], row.get("course_end"), row["course_ratio"]
    is_drift, is_window = row["course"] == "drift", row["kind"] == "shape"
    subject, measure = "volatility", "level"
    if is_window:
        subject = time_range(row["window_start"], row["window_end"])
        measure = "share of the day's variance"
    if is_drift:
        verbs = "drifted to", "has drifted to"
    elif is_window:
        verbs = "had", "has had"
    else:
        bound = "up to" if ratio > 1 else "as low as"
        verbs = f"was {bound}", f"has been {bound}"
    if end is None:
        when = f"Since {long_month(start)}"
    else:
        when = (
            f"From {(month_range if (end - start).days > _BRIEF_DAYS else date_range)(start, end)}"
        )
    size = f"{_multiple(ratio)} its {'former' if is_drift else 'usual'} {measure}"
    fading = ", and that is fading" if end is None and not is_drift else ""
    comma = "," if where or is_window else ""
    return f"{when}{comma} {where}{subject} {verbs[end is None]} {size}{fading}."


def _step(row: Row, where: str) -> str:
    clauses = []
    if row.get("kind") != "shape":
        ratio = row.get("typical_ratio") or row.get("volatility_ratio")
        clauses.append(
            f"volatility is {_multiple(ratio)} its former level"
            if ratio is not None
            else "volatility is at another level"
        )
    if window := _window(row):
        clauses.append(window.replace("volatility moved", "it moved") if clauses else window)
    elif row.get("kind") in ("shape", "both"):
        clauses.append("the variance is spread differently over the day")
    return f"{_when(row)}, {where}{', and '.join(clauses)}."


def _window(row: Row) -> str | None:
    if row.get("window_start") is None or row.get("window_ratio") is None:
        return None
    if (row["window_ratio"] - 1) * ((row.get("other_window_ratio") or 1) - 1) < 0:
        return f"volatility moved {_from_and_to(row)}"
    return (
        f"{time_range(row['window_start'], row['window_end'])} has "
        f"{_multiple(row['window_ratio'])} its former share of the day's variance"
    )


def _from_and_to(row: Row) -> str:
    """``from 15:55 to 15:50``, or with the ends of windows that are longer than five minutes."""
    windows = [(row[f"{name}_start"], row[f"{name}_end"]) for name in ("window", "other_window")]
    minutes = [60 * (end.hour - start.hour) + end.minute - start.minute for start, end in windows]
    is_brief = all(0 < length % _MINUTES_A_DAY <= _BRIEF_MINUTES for length in minutes)
    names = [
        f"{start:%H:%M}" if is_brief else time_range(start, end, "–") for start, end in windows
    ]
    source, target = names if row["window_ratio"] < 1 else names[::-1]
    return f"from {source} to {target}"


def _when(row: Row) -> str:
    first_day = row.get("next_date")
    return f"From {long_date(first_day)}" if first_day else f"After {long_date(row['change_date'])}"


def _multiple(ratio: float) -> str:
    """``twice``, ``1.4 times`` or ``60% of``, to be followed by what it multiplies."""
    if ratio > 1000:
        return "over 1,000 times"
    if ratio >= 1.005:
        text = f"{ratio:,.{0 if ratio >= 9.95 else 1 if ratio >= 1.1 else 2}f} times"
    elif ratio >= 0.995:
        text = "about"
    else:
        text = f"{ratio:.0%} of" if ratio > 0.005 else "almost none of"
    return _RATIOS_IN_WORDS.get(text, text)
