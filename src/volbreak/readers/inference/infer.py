"""Infer a table's kind of row, time zone, bar length and stamp, and combine a file's tables."""

import math
from dataclasses import dataclass, replace

from volbreak.market.calendar import Calendar
from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.inference import bar_length
from volbreak.readers.inference.activity import Activity
from volbreak.readers.inference.bar_length import Spacing
from volbreak.readers.inference.stamps import ASSUMED_NOTE, choose_stamp, has_both_ends, infer_stamp
from volbreak.readers.inference.time_zone import likelier_zone
from volbreak.readers.layout.plan import Plan
from volbreak.readers.layout.roles import BAR_END_NAMES, BAR_START_NAMES, plain_name
from volbreak.readers.metadata import Kind, Reading, Stamp
from volbreak.readers.options import ReadingOptions
from volbreak.readers.parts import Part
from volbreak.readers.values.rows import RowReader


@dataclass(frozen=True)
class TableReading:
    """One table's reading. ``has_spacing`` is False if too few rows show their spacing."""

    name: str
    reading: Reading
    has_spacing: bool


def infer_reading(
    part: Part,
    reader: RowReader,
    activity: Activity,
    options: ReadingOptions,
    calendar: Calendar,
    minutes: int,
) -> TableReading:
    plan, n_rows = part.plan, activity.n_rows
    notes: list[str] = []
    bar_length.refuse_daily(activity, {"UTC", reader.zone, calendar.timezone})
    spacing = bar_length.find_spacing(activity, calendar)
    kind = _kind(reader.kind, plan, activity, spacing, options, calendar, notes)
    if reader.symbol_from == "path" and kind != "trades":
        bar_length.refuse_mixed_stocks(activity)
    if kind == "marks" and spacing:
        bar_length.check_marks(spacing, calendar, minutes)
    seconds = 0
    if kind == "bars":
        seconds = bar_length.bar_seconds(activity, spacing, calendar, minutes, notes)
    zone = _checked_zone(reader, activity, spacing, options, calendar, notes)

    stamp, basis = None, None
    if kind == "bars":
        inferred = _stamp_in_header(plan) or infer_stamp(activity, spacing, calendar)
        stamp, basis = choose_stamp(inferred, plan.layout, options, notes)
    elif options.stamp and kind == "marks":
        notes.append(
            "The rows were read as prices at their times, so --stamp had no effect. "
            "If they are the closes of bars, give --kind bars."
        )
    reading = Reading(
        plan.layout.name, kind, zone, stamp, basis, seconds, reader.symbol_from, n_rows, (*notes,)
    )
    return TableReading(shown(part.name), reading, spacing is not None)


def combine(tables: list[TableReading], notes: list[str]) -> Reading:
    """One reading for all of a file's tables. One that shows nothing follows the others."""
    main = max(tables, key=lambda v: (v.has_spacing, v.reading.stamp_basis != "assumed"))
    for other in tables:
        if not _agree(main.reading, other):
            raise UnreadableError(
                f"{main.name} holds {_described(main.reading)}, but {other.name} holds "
                f"{_described(other.reading)}. Unpack them, and read the ones that you want."
            )
    readings = [table.reading for table in tables]
    spaced = [table.reading for table in tables if table.has_spacing] or readings
    notes = [*notes, *(note for reading in spaced for note in reading.notes)]
    if main.reading.stamp_basis == "assumed":
        notes.append(ASSUMED_NOTE)
    return replace(
        main.reading,
        timezone=", ".join(sorted({reading.timezone for reading in readings})),
        bar_seconds=math.gcd(*(reading.bar_seconds for reading in readings)),
        rows_read=sum(reading.rows_read for reading in readings),
        notes=tuple(dict.fromkeys(notes)),
    )


def _agree(main: Reading, table: TableReading) -> bool:
    other = table.reading
    if "bars" not in (main.kind, other.kind):
        return main.kind == other.kind or not table.has_spacing
    return (
        main.kind == other.kind
        and (main.stamp == other.stamp or other.stamp_basis == "assumed")
        and (main.bar_seconds == other.bar_seconds or not table.has_spacing)
    )


def _described(reading: Reading) -> str:
    if reading.kind != "bars":
        return reading.kind
    return f"bars of {bar_length.spelled(reading.bar_seconds)} stamped at their {reading.stamp}"


def _kind(
    by_columns: Kind | None,
    plan: Plan,
    activity: Activity,
    spacing: Spacing | None,
    options: ReadingOptions,
    calendar: Calendar,
    notes: list[str],
) -> Kind:
    if by_columns is None:
        # Trades that are timed to the second keep a clock of one second too.
        is_whole = activity.whole_share >= bar_length.ON_CLOCK_SHARE
        is_regular = is_whole and spacing is not None and spacing.step > 1
        return "marks" if is_regular else "trades"
    if by_columns != "bars" or "open" in plan.columns or options.kind:
        return by_columns
    if not options.stamp and has_both_ends(activity, spacing, calendar):
        return "marks"
    notes.append(
        "The bars have no open, so each day starts at the first bar's close. If the rows are "
        "prices at their times and not bars, give --kind marks."
    )
    return "bars"


def _checked_zone(
    reader: RowReader,
    activity: Activity,
    spacing: Spacing | None,
    options: ReadingOptions,
    calendar: Calendar,
    notes: list[str],
) -> str:
    """The zone that the times were read in. Refuses an unstated one that the rows contradict."""
    stated = reader.times.stated_zones
    is_stated = not reader.times.used_zone
    zone = reader.zone
    if is_stated:
        zone = "offset given" if len(stated) > 1 else min(stated)
    step = spacing.step if spacing else 0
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
