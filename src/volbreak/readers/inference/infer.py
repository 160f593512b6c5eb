"""Infer a table's kind of row, time zone, bar length and stamp, and combine a file's tables."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from volbreak.calendars.calendar import Calendar
from volbreak.readers.errors import UnreadableError, inside, shown
from volbreak.readers.inference import bar_length
from volbreak.readers.inference.activity import Activity
from volbreak.readers.inference.bar_length import Spacing
from volbreak.readers.inference.clock import ZoneCheck, check_clock, news_note
from volbreak.readers.inference.row_checks import RowChecks
from volbreak.readers.inference.stamps import ASSUMED_NOTE, choose_stamp, has_both_ends, infer_stamp
from volbreak.readers.layout.plan import Plan
from volbreak.readers.layout.roles import BAR_END_NAMES, BAR_START_NAMES, plain_name
from volbreak.readers.metadata import Kind, Reading, Stamp
from volbreak.readers.options import ReadingOptions
from volbreak.readers.parts import Part
from volbreak.readers.values.rows import RowReader


@dataclass(frozen=True)
class TableReading:
    """One table's reading. ``has_spacing`` is False if too few rows show their spacing."""

    name: str | None
    reading: Reading
    has_spacing: bool
    clock: ZoneCheck
    columns: dict[str, int]


def infer_reading(
    part: Part,
    reader: RowReader,
    activity: Activity,
    checks: RowChecks,
    options: ReadingOptions,
    calendar: Calendar,
    minutes: int,
) -> TableReading:
    plan, n_rows = part.plan, activity.n_rows
    notes: list[str] = []
    bar_length.refuse_daily(activity, {"UTC", reader.zone, calendar.timezone})
    checks.refuse_trading_dates()
    spacing = bar_length.find_spacing(activity, calendar)
    kind = _kind(reader.kind, plan, activity, spacing, options, calendar, notes)
    if reader.symbol_from == "path" and kind != "trades":
        bar_length.refuse_mixed_stocks(activity)
    step = spacing.step if spacing else 0
    if kind == "bars":
        notes += checks.notes_on_bars(plan)
    elif step >= 60 and not options.kind and checks.has_trades_at_one_time():
        kind = _kind_of_coarse_trades(plan, step, notes)
    if _is_zone_guessed(plan, options, calendar):
        notes.append(
            f"It has no header, and its rows look like the {plan.layout.name} layout, whose times "
            f"are in {reader.zone}. If they are not, give --timezone and --stamp."
        )
    clock = check_clock(reader, plan.layout, activity, step, options, calendar, notes)
    if kind == "marks" and spacing:
        bar_length.check_marks(activity, spacing, calendar, minutes, notes)
    seconds = 0
    if kind == "bars":
        seconds = bar_length.bar_seconds(activity, spacing, calendar, minutes, notes)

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
        plan.layout.name,
        kind,
        clock.zone,
        stamp,
        basis,
        seconds,
        reader.symbol_from,
        n_rows,
        (*notes,),
    )
    return TableReading(part.name, reading, spacing is not None, clock, plan.columns)


def resolve_doubts(
    tables: list[TableReading], neighbours: Callable[[], list[TableReading]], notes: list[str]
) -> None:
    """Refuse a table that may be in another zone, unless most tables like it confirm its own.

    Those are the file's other tables, or else its ``neighbours`` in the folder.
    """
    doubtful = [table for table in tables if table.clock.refusal]
    is_lone = len(tables) == 1 and tables[0].clock.may_be_news
    others = neighbours() if is_lone else tables
    for table in doubtful:
        checks = [
            other.clock
            for other in others
            if other is not table
            and (other.columns, other.clock.zone) == (table.columns, table.clock.zone)
        ]
        if not table.clock.may_be_news or 2 * sum(c.is_confirmed for c in checks) <= len(checks):
            with inside(table.name):
                raise UnreadableError(str(table.clock.refusal))
        notes.append(news_note(table.clock.zone, "the files beside it are"))


def combine(tables: list[TableReading], notes: list[str]) -> Reading:
    """One reading for all of a file's tables. One that shows nothing follows the others."""
    main = max(tables, key=lambda v: (v.has_spacing, v.reading.stamp_basis != "assumed"))
    for other in tables:
        if not _agree(main.reading, other):
            raise UnreadableError(
                f"{shown(main.name)} holds {_described(main.reading)}, but {shown(other.name)} "
                f"holds {_described(other.reading)}. Unpack them, and read the ones that you want."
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


def _kind_of_coarse_trades(plan: Plan, step: int, notes: list[str]) -> Kind:
    """A trade stamped 09:35 took place after 09:35, so it is no price for that instant."""
    finding = f"Many trades share each time, which is given only to {bar_length.spelled(step)}."
    if plan.columns.keys() & {"condition", "correction"}:
        notes.append(
            f"{finding} The grid takes their median, which is late and too smooth. To take the "
            "last of them, whatever its condition, give --kind bars."
        )
        return "trades"
    notes.append(
        f"{finding} Those of one time were read as a bar, from the first row's price to the "
        "last's. To take their median as the price at that time, give --kind trades."
    )
    return "bars"


def _is_zone_guessed(plan: Plan, options: ReadingOptions, calendar: Calendar) -> bool:
    """Whether the zone is that of a layout that the file merely resembles."""
    is_resemblance = plan.layout.common and not plan.header and not options.format
    is_foreign = plan.layout.timezone not in (None, calendar.timezone)
    return is_resemblance and is_foreign and not options.timezone


def _stamp_in_header(plan: Plan) -> Stamp | None:
    name = plain_name(plan.header.get("time") or plan.header.get("clock", ""))
    return "start" if name in BAR_START_NAMES else "end" if name in BAR_END_NAMES else None
