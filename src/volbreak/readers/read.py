"""One file or frame to rows of symbol, time and price, and how they are to be understood."""

import datetime as dt
import math
import re
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import polars as pl

from volbreak.calendars.calendar import Calendar
from volbreak.errors import RefusedFileError
from volbreak.readers.activity import Activity, ActivityLog, RowChecks
from volbreak.readers.bar_times import (
    ASSUMED_NOTE,
    ON_CLOCK_SHARE,
    RowSpacing,
    bar_seconds,
    check_marks,
    choose_stamp,
    find_spacing,
    has_both_ends,
    infer_stamp,
    refuse_daily,
    refuse_mixed_stocks,
    spelled,
)
from volbreak.readers.containers import is_skipped
from volbreak.readers.errors import UnreadableError, inside, shown
from volbreak.readers.exchange import ZoneCheck, check_clock, news_note
from volbreak.readers.options import Reading, ReadingOptions
from volbreak.readers.parts import FilePart, NamedFrame, parts
from volbreak.readers.path_symbols import MemberSymbols
from volbreak.readers.plan import Plan
from volbreak.readers.roles import BAR_END_NAMES, BAR_START_NAMES, plain_name
from volbreak.readers.rows import RowReader
from volbreak.readers.vendors import Kind, Stamp

_N_NEIGHBOURS = 4


_MAX_SIZE_RATIO = 10


class PathFacts(NamedTuple):
    """What one table takes from its file's path. None is for what its cells or a flag give."""

    format: str
    symbol: str | None
    date: dt.date | None


def read_file(
    source: Path | NamedFrame,
    options: ReadingOptions,
    calendar: Calendar,
    emit: Callable[[pl.DataFrame], object],
    *,
    minutes: int = 5,
    chunk_rows: int = 2_000_000,
) -> Reading:
    """Pass the rows of a file or frame to ``emit``, at most ``chunk_rows`` at a time.

    A chunk has ``symbol``, ``time`` (UTC, as stamped) and ``price``; bars have ``open`` and
    perhaps ``high``, ``low`` and ``volume``, and trades may have ``condition`` and ``correction``.
    Missing prices are passed on, and trades that turn out to be timed to the minute are bars
    without an ``open``. Rows of one symbol and time keep their order.

    Raises ``RefusedFileError`` if the file cannot be read with certainty, perhaps only after the
    last chunk: what was emitted must then be discarded. An ``OSError`` is worth a retry.
    """
    notes: list[str] = []

    def read_tables(
        source: Path | NamedFrame, emit: Callable[[pl.DataFrame], object], notes: list[str]
    ) -> Iterator[TableReading]:
        symbols = MemberSymbols()
        with closing(parts(source, options, notes)) as found:
            for part in found:
                with inside(part.name):
                    reader, log = RowReader(part, options, calendar, notes), ActivityLog(calendar)
                    checks = RowChecks(reader.zone, calendar)
                    for rows, volume in reader.chunks(chunk_rows):
                        log.add(rows, volume)
                        checks.add(rows)
                        if not options.symbol:
                            symbols.check(part, rows)
                        emit(rows)
                    activity = log.activity()
                    yield _infer_reading(part, reader, activity, checks, options, calendar, minutes)

    def read_neighbours() -> list[TableReading]:
        found: list[TableReading] = []
        for path in _neighbours(source, _N_NEIGHBOURS) if isinstance(source, Path) else []:
            with suppress(UnreadableError, OSError):
                found += read_tables(path, lambda _: None, [])
        return found

    try:
        tables = list(read_tables(source, emit, notes))
        _resolve_doubts(tables, read_neighbours, notes)
        return _combine(tables, notes)
    except UnreadableError as error:
        name = source if isinstance(source, Path) else source.name
        raise RefusedFileError(name, error.cause, error.line) from None


def first_rows(
    source: Path | NamedFrame, options: ReadingOptions, calendar: Calendar, n_rows: int
) -> pl.DataFrame:
    """The start of what ``read_file`` emits, for a file that it accepts."""
    with closing(parts(source, options, [])) as found:
        rows, _ = next(RowReader(next(found), options, calendar, []).chunks(n_rows))
    return rows


def path_facts(
    path: Path, options: ReadingOptions, named: Path | None = None
) -> list[PathFacts] | None:
    """What each of the file's tables takes from its path, or would if it lay at ``named``.

    Only the first rows are read. None if the file would be refused for them.
    """
    try:
        with closing(parts(path, options, [], named)) as found:
            return [
                PathFacts(
                    part.plan.layout.name,
                    None if options.symbol else part.path_symbol,
                    part.path_date,
                )
                for part in found
            ]
    except UnreadableError:
        return None


@dataclass(frozen=True)
class TableReading:
    """One table's reading. ``has_spacing`` is False if too few rows show their spacing."""

    name: str | None
    reading: Reading
    has_spacing: bool
    clock: ZoneCheck
    columns: dict[str, int]


def _infer_reading(
    part: FilePart,
    reader: RowReader,
    activity: Activity,
    checks: RowChecks,
    options: ReadingOptions,
    calendar: Calendar,
    minutes: int,
) -> TableReading:
    plan, n_rows = part.plan, activity.n_rows
    notes: list[str] = []
    refuse_daily(activity, {"UTC", reader.zone, calendar.timezone})
    checks.refuse_trading_dates()
    spacing = find_spacing(activity, calendar)
    kind = _kind(reader.kind, plan, activity, spacing, options, calendar, notes)
    if reader.symbol_from == "path" and kind != "trades":
        refuse_mixed_stocks(activity)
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
        check_marks(activity, spacing, calendar, minutes, notes)
    seconds = 0
    if kind == "bars":
        seconds = bar_seconds(activity, spacing, calendar, minutes, notes)

    stamp, basis = None, None
    if kind == "bars":
        inferred = _stamp_in_header(plan) or infer_stamp(activity, spacing, calendar)
        stamp, basis = choose_stamp(inferred, plan.layout, options, notes)
    elif options.stamp and kind == "marks":
        notes.append(
            "The rows were read as prices at their times, so --stamp had no effect. "
            "If they are the closes of bars, give --kind bars."
        )
    layout, symbol_from = plan.layout.name, reader.symbol_from
    reading = Reading(
        layout, kind, clock.zone, stamp, basis, seconds, symbol_from, n_rows, (*notes,)
    )
    return TableReading(part.name, reading, spacing is not None, clock, plan.columns)


def _resolve_doubts(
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


def _combine(tables: list[TableReading], notes: list[str]) -> Reading:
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
    return f"bars of {spelled(reading.bar_seconds)} stamped at their {reading.stamp}"


def _kind(
    by_columns: Kind | None,
    plan: Plan,
    activity: Activity,
    spacing: RowSpacing | None,
    options: ReadingOptions,
    calendar: Calendar,
    notes: list[str],
) -> Kind:
    if by_columns is None:
        # Trades that are timed to the second keep a clock of one second too.
        is_whole = activity.whole_share >= ON_CLOCK_SHARE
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
    finding = f"Many trades share each time, which is given only to {spelled(step)}."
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


def _neighbours(path: Path, n_files: int) -> list[Path]:
    """The nearest by name of those with the same extensions and about the same size.

    Files whose names differ only in their digits, such as one stock's other days, come first.
    """
    found: list[Path] = []
    with suppress(OSError):
        files = sorted(p for p in path.parent.iterdir() if p.suffix == path.suffix)
        here = sum(other < path for other in files)
        ranks = {
            other: (_pattern(other) != _pattern(path), abs(place - here))
            for place, other in enumerate(files)
            if other != path and not is_skipped(other.name)
        }
        for other in sorted(ranks, key=ranks.__getitem__):
            if other.is_file() and other.stat().st_size <= _MAX_SIZE_RATIO * path.stat().st_size:
                found.append(other)
            if len(found) == n_files:
                break
    return found


def _pattern(path: Path) -> str:
    return re.sub(r"\d", "0", path.name)
