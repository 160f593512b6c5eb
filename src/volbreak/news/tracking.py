"""Following findings from run to run, and deciding when one is confirmed, ended or retracted.

Time is counted in sessions of data, so it does not matter how often the pipeline runs.
"""

import datetime as dt
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

Subject = Literal["change", "market_event", "feed_change"]
Status = Literal["pending", "confirmed", "covered", "ended"]
Verdict = Literal["confirmed", "ended", "retracted"]

_TOLD: tuple[Status, ...] = ("confirmed", "ended")
# A retraction waits twice as long as a confirmation, since a change near the threshold comes back.
_RETRACTION_FACTOR = 2
# Most retractions are of drifts, and of changes with a p-value above 0.003. Those wait this many
# times as long.
_WEAK_LOG10_P, _PATIENCE = -2.5, 5
# What new data shows of a time more than this many sessions ago is history, not news.
_OLDEST_NEWS = 250
# This many changes at the date of a market event are part of it, whatever their scope. The stocks
# of a cluster move on different days of a week or so.
_MANY_AT_AN_EVENT = 5
_SAME_WEEK = dt.timedelta(7)
# A window this short is placed to within as many minutes. A longer one may stand for any shape.
_NARROW_MINUTES = 60


@dataclass(frozen=True, slots=True)
class Finding:
    """A change of a stock, an event of a group, or a feed change, as one run has it.

    One that ``is_covered`` is part of a market event, which is announced in its place. ``row`` is
    its row of the result table. Only the scan's findings have a ``kind`` and a window, since only
    it reports different changes close together. The changes of one drift, episode or season share
    a ``finding_date``, and only the first is announced. A drift or an episode has a ``span``.
    """

    subject: Subject
    name: str
    feed_cause: str | None
    change_date: dt.date
    date_low: dt.date
    date_high: dt.date
    log10_p: float | None = None
    is_suspect: bool = False
    is_covered: bool = False
    row: Mapping[str, Any] = field(default_factory=dict)
    kind: str | None = None
    window_start: dt.time | None = None
    window_end: dt.time | None = None
    finding_date: dt.date | None = None
    span: tuple[dt.date, dt.date] | None = None
    is_over: bool = False

    @property
    def key(self) -> tuple[Subject, str, dt.date]:
        return self.subject, self.name, self.finding_date or self.change_date

    @property
    def is_first(self) -> bool:
        return self.finding_date in (None, self.change_date)

    def spans(self, old: "Tracked") -> bool:
        """Whether a change lies within this drift or episode."""
        first, last = self.span or (dt.date.max, dt.date.min)
        is_alike = (old.kind == "shape") == (self.kind == "shape") and _is_alike(old, self)
        return is_alike and first <= old.date_high and old.date_low <= last

    @property
    def is_urgent(self) -> bool:
        """Not a drift, nor one of the scan's that a few more days may undo."""
        is_weak = self.kind is not None and (self.log10_p or 0) > _WEAK_LOG10_P
        return not is_weak and self.row.get("course") != "drift"


@dataclass(frozen=True, slots=True)
class Tracked:
    """A row of the table ``tracked_changes``, which describes the fields."""

    change_id: int
    subject: Subject
    name: str
    feed_cause: str | None
    change_date: dt.date
    date_low: dt.date
    date_high: dt.date
    log10_p: float | None
    first_seen: dt.date
    stands: bool
    since: dt.date
    cause: str
    status: Status
    kind: str | None = None
    window_start: dt.time | None = None
    window_end: dt.time | None = None
    over_since: dt.date | None = None


@dataclass(frozen=True)
class Night:
    """One run, as the news sees it. ``sessions`` are the exchange's dates, in order.

    What a baseline finds is taken as known. So are the findings of ``new_stocks``.
    """

    as_of: dt.date
    sessions: Sequence[dt.date]
    confirm_sessions: int
    max_move_days: int
    cause: str = "data"
    is_baseline: bool = False
    new_stocks: Collection[str] = ()

    def session_after(self, date: dt.date) -> dt.date:
        return self.sessions[bisect_right(self.sessions, date)]

    def sessions_since(self, date: dt.date) -> int:
        return bisect_right(self.sessions, self.as_of) - bisect_right(self.sessions, date)


@dataclass(frozen=True, slots=True)
class Update:
    """A tracked change after a run: its finding if it has one, and the news about it if any."""

    tracked: Tracked
    finding: Finding | None
    verdict: Verdict | None
    is_dropped: bool


def follow(
    tracked: Sequence[Tracked], findings: Sequence[Finding], night: Night, next_id: int
) -> list[Update]:
    """Match ``findings`` to what was ``tracked``. Those that are new get ids from ``next_id``."""
    pairs = [*_pairs(tracked, _with_clusters_covered(findings, tracked), night.max_move_days)]
    spread: dict[tuple[Subject, str], list[Finding]] = defaultdict(list)
    for finding in findings:
        if finding.span and not finding.is_suspect:
            spread[finding.subject, finding.name].append(finding)

    def holder(old: Tracked) -> Finding | None:
        return next((one for one in spread[old.subject, old.name] if one.spans(old)), None)

    # The cuts of a drift or an episode come and go. What was told of any is told of the whole.
    told: dict[object, Status] = {}
    for old, new in pairs:
        if old and old.status in _TOLD and (whole := new or holder(old)):
            told[whole.key] = max(told.get(whole.key, old.status), old.status, key=_TOLD.index)

    updates = []
    for old, new in pairs:
        if old is not None:
            now = _carried_on(old, new, night)
        elif new is not None:
            now, next_id = _started(new, next_id, night), next_id + 1
        if new and new.is_first and now.stands and new.key in told:
            now = replace(now, status=told[new.key])
        update = _decide(now, new, night)
        # A cut that is gone from a drift or an episode was no mistake.
        updates.append(replace(update, verdict=None) if new is None and holder(now) else update)
    return updates


def _with_clusters_covered(
    findings: Sequence[Finding], tracked: Sequence[Tracked]
) -> Sequence[Finding]:
    """Cover the stocks' own changes at a market event, where there are many of them.

    An event that is confirmed counts until it is retracted, also on nights when it is not found.
    """
    events: list[Finding | Tracked] = [finding for finding in findings if not finding.is_suspect]
    events += (old for old in tracked if old.status in _TOLD)
    own = {
        number: finding
        for number, finding in enumerate(findings)
        if finding.subject == "change" and not (finding.is_covered or finding.is_suspect)
    }
    covered: set[int] = set()
    for event in events:
        if (event.subject, event.name) == ("market_event", "market"):
            first, last = event.date_low - _SAME_WEEK, event.date_high + _SAME_WEEK
            there = [
                number
                for number, one in own.items()
                if one.date_low <= last and first <= one.date_high and _is_alike(event, one)
            ]
            covered.update(there if len(there) >= _MANY_AT_AN_EVENT else ())
    return [replace(f, is_covered=True) if n in covered else f for n, f in enumerate(findings)]


def _pairs(
    tracked: Iterable[Tracked], findings: Iterable[Finding], max_move_days: int
) -> Iterator[tuple[Tracked | None, Finding | None]]:
    """Each tracked change with the finding that continues it, and then the rest of both."""
    groups: dict[object, tuple[list[Tracked], list[Finding]]] = defaultdict(lambda: ([], []))
    for old in tracked:
        groups[old.subject, old.name, old.feed_cause][0].append(old)
    for new in findings:
        groups[new.subject, new.name, new.feed_cause][1].append(new)
    for olds, news in groups.values():
        candidates = sorted(
            (_distance(old, new), i, j)
            for i, old in enumerate(olds)
            for j, new in enumerate(news)
            if _could_be_one(old, new, max_move_days)
        )
        partner: dict[int, int] = {}
        for _, i, j in candidates:
            if i not in partner and j not in partner.values():
                partner[i] = j
        yield from ((old, news[partner[i]] if i in partner else None) for i, old in enumerate(olds))
        yield from ((None, new) for j, new in enumerate(news) if j not in partner.values())


def _distance(old: Tracked, new: Finding) -> tuple[bool, bool, bool, int]:
    """The same kind comes first, then the same date, then a change that is known already."""
    days = abs((new.change_date - old.change_date).days)
    return not _is_alike(old, new), days > 0 or not old.stands, old.status == "pending", days


def _could_be_one(old: Tracked, new: Finding, max_move_days: int) -> bool:
    distance = abs(new.change_date - old.change_date)
    is_near = (
        distance.days <= max_move_days
        or old.date_low <= new.change_date <= old.date_high
        or new.date_low <= old.change_date <= new.date_high
        or new.spans(old)
    )
    return is_near and (distance <= _SAME_WEEK or _is_alike(old, new))


def _is_alike(one: Finding | Tracked, other: Finding) -> bool:
    """False for the level against the shape, and for narrow windows far apart in the day."""
    if one.kind != "shape" and other.kind != "shape":
        return True
    if not (one.window_start and one.window_end and other.window_start and other.window_end):
        return "total" not in (one.kind, other.kind) or None in (one.kind, other.kind)
    widest = max(
        _minutes(one.window_start, one.window_end), _minutes(other.window_start, other.window_end)
    )
    apart = min(
        _minutes(one.window_start, other.window_start),
        _minutes(other.window_start, one.window_start),
    )
    return widest > _NARROW_MINUTES or apart <= _NARROW_MINUTES


def _minutes(start: dt.time, end: dt.time) -> int:
    """A session may run past midnight."""
    return (60 * (end.hour - start.hour) + end.minute - start.minute) % (24 * 60)


def _started(finding: Finding, change_id: int, night: Night) -> Tracked:
    is_new_stock = finding.subject != "market_event" and finding.name in night.new_stocks
    is_known = (night.is_baseline or is_new_stock) and not finding.is_suspect
    return Tracked(
        change_id,
        finding.subject,
        finding.name,
        finding.feed_cause,
        finding.change_date,
        finding.date_low,
        finding.date_high,
        finding.log10_p,
        first_seen=night.as_of,
        stands=not finding.is_suspect,
        since=night.as_of,
        cause=night.cause,
        status=_confirmed_status(finding) if is_known else "pending",
        kind=finding.kind,
        window_start=finding.window_start,
        window_end=finding.window_end,
        over_since=night.as_of if finding.is_over else None,
    )


def _carried_on(old: Tracked, finding: Finding | None, night: Night) -> Tracked:
    stands = finding is not None and not finding.is_suspect
    status: Status
    if stands != old.stands:
        old = replace(old, stands=stands, since=night.as_of, cause=night.cause)
        if night.is_baseline:
            status = _confirmed_status(finding) if finding and stands else "pending"
            old = replace(old, status=status)
    elif finding and stands and old.status == "covered" and not _is_told_elsewhere(finding):
        # It has become the stock's own, and waits from now as a new change does.
        status = _confirmed_status(finding) if night.is_baseline else "pending"
        old = replace(old, status=status, since=night.as_of, cause=night.cause)
    is_over = bool(finding and finding.is_over)
    if night.is_baseline and is_over and old.status == "confirmed":
        old = replace(old, status="ended")
    latest = finding or old
    return replace(
        old,
        change_date=latest.change_date,
        date_low=latest.date_low,
        date_high=latest.date_high,
        log10_p=latest.log10_p,
        kind=latest.kind,
        window_start=latest.window_start,
        window_end=latest.window_end,
        over_since=min(old.over_since or night.as_of, night.as_of) if is_over else None,
        # A withdrawal can take the last sessions away.
        since=min(old.since, night.as_of),
    )


def _is_told_elsewhere(finding: Finding) -> bool:
    return finding.is_covered or not finding.is_first


def _confirmed_status(finding: Finding) -> Status:
    return "covered" if _is_told_elsewhere(finding) else "ended" if finding.is_over else "confirmed"


def _decide(tracked: Tracked, finding: Finding | None, night: Night) -> Update:
    waited, is_feed = night.sessions_since(tracked.since), tracked.subject == "feed_change"
    verdict: Verdict | None = None
    if finding and tracked.stands:
        is_silent, over = _is_told_elsewhere(finding), tracked.over_since
        has_been_over = over and night.sessions_since(over) >= night.confirm_sessions
        # A feed change is a fact about the data that needs fixing, so it does not wait.
        wait = night.confirm_sessions * (1 if finding.is_urgent else _PATIENCE)
        age = night.sessions_since(finding.span[1] if finding.span else finding.change_date)
        is_old = finding.kind is not None and age > _OLDEST_NEWS
        is_due = waited >= wait and not (is_old and tracked.cause == "data")
        if tracked.status == "pending" and (is_feed or is_silent or is_due):
            tracked = replace(tracked, status=_confirmed_status(finding))
            verdict = None if is_silent else "confirmed"
        elif tracked.status == "confirmed" and has_been_over and finding.is_first:
            tracked, verdict = replace(tracked, status="ended"), None if is_old else "ended"
        return Update(tracked, finding, verdict, is_dropped=False)
    is_gone = waited > _RETRACTION_FACTOR * night.confirm_sessions
    if is_gone:
        # A short episode fades from a growing history. That does not make it a mistake.
        has_faded = tracked.status == "ended" and finding is None and tracked.cause == "data"
        is_mistake = tracked.status in _TOLD and not (is_feed or has_faded)
        tracked, verdict = replace(tracked, status="pending"), "retracted" if is_mistake else None
    return Update(tracked, finding, verdict, is_dropped=is_gone and finding is None)
