"""From a table's activity to its ``Reading``, or its refusal; and from several tables' to one."""

import math
from dataclasses import dataclass, replace

from volbreak.market.calendar import Calendar
from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.inference import bar_length as cadences
from volbreak.readers.inference.activity import Activity
from volbreak.readers.inference.bar_length import Cadence
from volbreak.readers.inference.stamps import ASSUMED_NOTE, has_both_ends, infer_stamp, settle_stamp
from volbreak.readers.inference.time_zone import likelier_zone
from volbreak.readers.layout.plan import Plan
from volbreak.readers.layout.roles import BAR_END_NAMES, BAR_START_NAMES, plain_name
from volbreak.readers.metadata import Kind, Reading, Stamp
from volbreak.readers.options import ReadingOptions
from volbreak.readers.parts import Part
from volbreak.readers.values.rows import RowReader


@dataclass(frozen=True)
class Verdict:
    """One table's reading. ``is_firm`` is False if it has too few rows to show their clock."""

    name: str
    reading: Reading
    is_firm: bool


def judge(
    part: Part,
    reader: RowReader,
    activity: Activity,
    options: ReadingOptions,
    calendar: Calendar,
    minutes: int,
) -> Verdict:
    plan, n_rows = part.plan, activity.n_rows
    notes: list[str] = []
    cadences.refuse_daily(activity, {"UTC", reader.zone, calendar.timezone})
    cadence = cadences.find_cadence(activity, calendar)
    kind = _kind(reader.kind, plan, activity, cadence, options, calendar, notes)
    if reader.symbol_from == "path" and kind != "trades":
        cadences.refuse_mixed_stocks(activity)
    if kind == "marks" and cadence:
        cadences.check_marks(cadence, calendar, minutes)
    seconds = 0
    if kind == "bars":
        seconds = cadences.bar_seconds(activity, cadence, calendar, minutes, notes)
    zone = _checked_zone(reader, activity, cadence, options, calendar, notes)

    stamp, basis = None, None
    if kind == "bars":
        inferred = _stamp_in_header(plan) or infer_stamp(activity, cadence, calendar)
        stamp, basis = settle_stamp(inferred, plan.layout, options, notes)
    elif options.stamp and kind == "marks":
        notes.append(
            "The rows were read as prices at their times, so --stamp had no effect. "
            "If they are the closes of bars, give --kind bars."
        )
    reading = Reading(
        plan.layout.name, kind, zone, stamp, basis, seconds, reader.symbol_from, n_rows, (*notes,)
    )
    return Verdict(shown(part.name), reading, cadence is not None)


def combine(verdicts: list[Verdict], notes: list[str]) -> Reading:
    """One reading for all of a file's tables. One that shows nothing follows the others."""
    lead = max(verdicts, key=lambda v: (v.is_firm, v.reading.stamp_basis != "assumed"))
    for other in verdicts:
        if not _agree(lead.reading, other):
            raise UnreadableError(
                f"{lead.name} holds {_described(lead.reading)}, but {other.name} holds "
                f"{_described(other.reading)}. Unpack them, and read the ones that you want."
            )
    readings = [verdict.reading for verdict in verdicts]
    firm = [verdict.reading for verdict in verdicts if verdict.is_firm] or readings
    notes = [*notes, *(note for reading in firm for note in reading.notes)]
    if lead.reading.stamp_basis == "assumed":
        notes.append(ASSUMED_NOTE)
    return replace(
        lead.reading,
        timezone=", ".join(sorted({reading.timezone for reading in readings})),
        bar_seconds=math.gcd(*(reading.bar_seconds for reading in readings)),
        rows_read=sum(reading.rows_read for reading in readings),
        notes=tuple(dict.fromkeys(notes)),
    )


def _agree(lead: Reading, verdict: Verdict) -> bool:
    other = verdict.reading
    if "bars" not in (lead.kind, other.kind):
        return lead.kind == other.kind or not verdict.is_firm
    return (
        lead.kind == other.kind
        and (lead.stamp == other.stamp or other.stamp_basis == "assumed")
        and (lead.bar_seconds == other.bar_seconds or not verdict.is_firm)
    )


def _described(reading: Reading) -> str:
    if reading.kind != "bars":
        return reading.kind
    return f"bars of {cadences.spelled(reading.bar_seconds)} stamped at their {reading.stamp}"


def _kind(
    by_columns: Kind | None,
    plan: Plan,
    activity: Activity,
    cadence: Cadence | None,
    options: ReadingOptions,
    calendar: Calendar,
    notes: list[str],
) -> Kind:
    if by_columns is None:
        # Trades that are timed to the second keep a clock of one second too.
        is_whole = activity.whole_share >= cadences.ON_CLOCK_SHARE
        is_regular = is_whole and cadence is not None and cadence.step > 1
        return "marks" if is_regular else "trades"
    if by_columns != "bars" or "open" in plan.columns or options.kind:
        return by_columns
    if not options.stamp and has_both_ends(activity, cadence, calendar):
        return "marks"
    notes.append(
        "The bars have no open, so each day starts at the first bar's close. If the rows are "
        "prices at their times and not bars, give --kind marks."
    )
    return "bars"


def _checked_zone(
    reader: RowReader,
    activity: Activity,
    cadence: Cadence | None,
    options: ReadingOptions,
    calendar: Calendar,
    notes: list[str],
) -> str:
    """The zone that the times were read in. Only a stated one may defy the rows."""
    stated = reader.times.stated_zones
    is_stated = not reader.times.used_zone
    zone = reader.zone
    if is_stated:
        zone = "offset given" if len(stated) > 1 else min(stated)
    step = cadence.step if cadence else 0
    likely = likelier_zone(activity, "UTC" if is_stated else zone, step, calendar)
    misfit = f"the day's activity does not lie in the session of {calendar.name}"
    if likely and is_stated:
        notes.append(
            f"The times state their zone, yet {misfit}. Check --calendar, and that the zone was "
            "not attached to local times by mistake."
        )
    elif likely and options.timezone:
        notes.append(f"In {zone}, as --timezone says, {misfit}; in {likely} it would.")
    elif likely:
        raise UnreadableError(
            f"its times state no zone, and read as {zone}, {misfit}. They look like {likely}: "
            f"give --timezone {likely}. If they are right as they are, give --timezone {zone}, "
            "or the market's own --calendar."
        )
    return zone


def _stamp_in_header(plan: Plan) -> Stamp | None:
    name = plain_name(plan.header.get("time") or plan.header.get("clock", ""))
    return "start" if name in BAR_START_NAMES else "end" if name in BAR_END_NAMES else None
