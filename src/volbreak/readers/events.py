"""The user's file of events: a date and a label a row, and perhaps a time and a symbol."""

import datetime as dt
import re
from contextlib import closing
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import polars as pl

from volbreak.calendars.calendar import NS_PER_DAY, NS_PER_MINUTE, Calendar
from volbreak.readers.codes import tidy_symbol
from volbreak.readers.dates import possible_dates, spelled_clocks
from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.lookups import as_settings_error, decoded, filled_rows, tables_in
from volbreak.readers.prices import tidy
from volbreak.readers.roles import plain_name
from volbreak.readers.tables import Body, Row
from volbreak.readers.timestamps import LAST_DAY, date_and_clock, offset_of, to_utc, zone_of

EVENTS = pl.Schema(
    {
        "date": pl.Date,
        "label": pl.String,
        "symbol": pl.String,
        "session": pl.Date,
        "minute": pl.Int64,
    }
)

# Each column's names, in order of preference.
_NAMES = {
    "label": "label event eventname eventtype name title description kind type",
    "time": "time eventtime releasetime timeofday timing when hour",
    "symbol": "symbol ticker sym tickersymbol permno ric stock",
}
_TIME_WORDS = {
    "BMO": "bmo|bto|(time)?(before|pre)(the)?(market|marketopen|open|bell)",
    "AMC": "amc|(time)?(after|post)(the)?(market|marketclose|close|bell|hours)",
    None: "|na|nan|null|none|tas|tns|tba|tbd|dmh|allday|tentative|(time)?notsupplied",
}
_WHOLE_MARKET = ("", "-", "*", "n/a", "#n/a", "nan", "null")  # ALL and NA are tickers
_EXAMPLE = "Save the events as CSV, one a line, such as: 2020-03-16,Trading halted"
_MAX_SEPARATORS_IN_A_LABEL = 20


class _Table(NamedTuple):
    header: list[str]
    rows: list[Row]
    separator: str | None


class Mark(NamedTuple):
    date: dt.date
    label: str


def read_marks(path: Path) -> list[Mark]:
    """The distinct dates and labels of an events file, in time order."""
    with as_settings_error(path):
        events = _events_in(_read_table(path, None, []))
    return sorted(set(map(Mark._make, events.select("date", "label").rows())))


def read_events(path: Path, calendar: Calendar, encoding: str | None = None) -> pl.DataFrame:
    """The events at ``path`` in time order. Raises ``SettingsError``.

    Besides its ``date``, ``label`` and ``symbol``, an event has the first ``session`` that it can
    move, and if it falls within that session's hours, the trading ``minute`` after the open.
    Labels that differ only in case are one, spelled as it first appears.
    """
    with as_settings_error(path):
        table = decoded(partial(_read_table, path), encoding, lambda table: table.rows)
        if not table.header and any(map(_has_time_or_symbol, table.rows)):
            raise UnreadableError(
                "a file with times or symbols needs a header. Add a first line that names its "
                "columns, such as date,time,label,symbol."
            )
        events = _events_in(table)
        instants = _instants(events, calendar.timezone)
    sessions = calendar.sessions
    by_time = sessions["close"].search_sorted(instants.fill_null(0), side="right")
    by_date = sessions["date"].search_sorted(events["date"])
    after_close = sessions["date"].search_sorted(events["date"], side="right")
    number = pl.when(instants.is_not_null()).then(by_time).when(pl.col("time") == "AMC")
    instant, opening, label = pl.lit(instants), pl.col("open"), pl.col("label")
    lunch = instant.clip("break_start", "break_end") - pl.col("break_start")
    return (
        events.with_columns(index=number.then(after_close).otherwise(by_date))
        .join(
            sessions.rename({"date": "session"}).with_row_index(),
            on="index",
            how="left",
            maintain_order="left",
        )
        .select(
            "date",
            label.first().over(label.str.normalize("NFKC").str.to_lowercase().str.strip_chars(".")),
            "symbol",
            session=pl.when(pl.col("date") >= calendar.first_day).then("session"),
            minute=pl.when(instant >= opening).then((instant - opening - lunch) // NS_PER_MINUTE),
        )
        .unique()
        .sort(pl.all())
    )


def _has_time_or_symbol(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    return len(cells) > 2 and any(re.fullmatch(r"[A-Z.]{1,6}|\d\d?:\d\d.*", c) for c in cells)


def _events_in(table: _Table) -> pl.DataFrame:
    """Each row's ``line``, ``date``, ``label`` and ``symbol``, and its ``time`` as text."""
    header, rows, separator = table
    names = [plain_name(name) for name in header]
    places = {
        role: next((names.index(name) for name in known.split() if name in names), None)
        for role, known in _NAMES.items()
    }
    first = rows[0].cells
    named = [place for place, name in enumerate(names) if "date" in name]
    date_at = next(iter(named + [p for p, cell in enumerate(first) if _is_date(cell)]), 0)
    if places["time"] == date_at:
        places["time"] = None
    unused = (p for p in range(len(first)) if p not in (date_at, *places.values()))
    label_at = next(unused, len(first)) if places["label"] is None else places["label"]
    # A label in the last column may hold the separator without quotes.
    is_last = separator and date_at < label_at >= len(header) - 1
    label = slice(label_at, None if is_last else label_at + 1)

    def cells(place: int | None) -> list[str]:
        return ["" if place is None else row.cells[place] for row in rows]

    texts, clocks = _dates_and_clocks(cells(date_at))
    for row, text in zip(rows, texts, strict=True):
        if not possible_dates([text]):
            cause = f"{shown(row.cells[date_at])} is not a date. {_EXAMPLE}"
            raise UnreadableError(cause, row.line)
    if len(readings := possible_dates(texts)) != 1:
        raise UnreadableError(
            "its dates do not show whether the day or the month comes first. "
            "Write them as YYYY-MM-DD."
        )
    # A header such as "Time (UTC)" gives the zone of the times under it.
    title = header[places["time"] or date_at] if header else ""
    zone = next(filter(zone_of, re.findall(r"[A-Za-z]+", title)), "")
    labels = (f"{separator} ".join(filter(None, row.cells[label])) for row in rows)
    symbols = map(tidy_symbol, cells(places["symbol"]))
    return pl.DataFrame(
        {
            "line": [row.line for row in rows],
            "date": readings.pop(),
            "label": [" ".join(text.split()) for text in labels],
            "symbol": [None if symbol.lower() in _WHOLE_MARKET else symbol for symbol in symbols],
            "time": [_time(a or b) for a, b in zip(cells(places["time"]), clocks, strict=True)],
            "zone": zone,
        },
        schema_overrides={"symbol": pl.String, "time": pl.String},
    )


def _read_table(path: Path, encoding: str | None, notes: list[str]) -> _Table:
    try:
        with closing(tables_in(path, encoding, _is_header_or_event, notes)) as tables:
            if (table := next(tables, None)) is None:
                raise UnreadableError("the workbook is empty.")
            head = [row for row in table.head if not row.cells[0].startswith("#")]
            named = [n for n, row in enumerate(head, 1) if _is_header(row)]
            above = head[: named[0]] if named else list(takewhile(_has_no_figures, head))
            width = max((len(row.cells) for row in head), default=1)
            width += _MAX_SEPARATORS_IN_A_LABEL if table.separator else 0
            body = Body(above[-1].line + 1 if above else 1, width, (), may_be_short=True)
            rows = list(filled_rows(table, body, {f"cell {n}": n for n in range(width)}))
    except UnreadableError as error:
        cause = f"it holds no events that can be read: {error.cause} {_EXAMPLE}"
        raise UnreadableError(cause, error.line) from None
    header = above[-1].cells if above else []
    if not (rows := [row for row in rows if not _is_header(row)]):
        raise UnreadableError(f"it holds no events. {_EXAMPLE}")
    if table.separator == " " and not named:  # one column, of dates such as 16 March 2020
        return _Table([], [Row(line, [" ".join(cells).strip()]) for line, cells in rows], None)
    return _Table(header, rows, table.separator)


def _is_header(row: Row) -> bool:
    return _has_no_figures(row) and any(plain_name(cell) == "date" for cell in row.cells if cell)


def _has_no_figures(row: Row) -> bool:
    return not any(re.search(r"\d{4}|\d[/.-]\d", cell) for cell in row.cells)


def _dates_and_clocks(cells: list[str]) -> tuple[list[str], list[str]]:
    """The cells' two parts. A month stands for its first day, and midnight for no time."""
    dates, clocks = date_and_clock(tidy(pl.Series(cells, dtype=pl.String))).fill_null("")
    dates = dates.str.replace(r"^\d{4}[-/. ]\d\d?$", "$0-01")
    dates = dates.str.replace(r"^\pL+[-/., ]+\d{4}$", "1 $0")
    clocks = clocks.str.replace(r"^(00?:00[^1-9]*([-+].*)?|12:00(:00)? AM)$", "")
    return dates.to_list(), clocks.to_list()


def _is_header_or_event(cells: list[str]) -> bool:
    return _is_header(Row(0, cells)) or any(map(_is_date, cells))


def _is_date(cell: str) -> bool:
    return bool(possible_dates(_dates_and_clocks([cell])[0]))


def _time(cell: str) -> str | None:
    """``BMO``, ``AMC``, None for no time, or else the cell."""
    letters = re.sub(r"[\W_]", "", cell.lower())
    return next((w for w, spelled in _TIME_WORDS.items() if re.fullmatch(spelled, letters)), cell)


def _instants(events: pl.DataFrame, timezone: str) -> pl.Series:
    """When each event with a time of day is, in nanoseconds since the epoch."""
    timed = events.with_row_index().filter(~pl.col("time").is_in(["BMO", "AMC"]))
    instants = pl.repeat(None, events.height, dtype=pl.Int64, eager=True)
    if timed.is_empty():
        return instants
    clocks = spelled_clocks(timed["time"].str.replace(r"(?i)^(\d\d?) ?([ap])", "$1:00 $2"))
    timed = timed.with_columns(
        wall=pl.col("date").cast(pl.Int64).clip(1, LAST_DAY) * NS_PER_DAY + clocks["clock"],
        zone=pl.coalesce(clocks.get_column("zone", default=None), "zone"),
    )
    for (suffix,), rows in timed.group_by("zone", maintain_order=True):
        offset = offset_of(suffix)
        zone = "UTC" if offset is not None else zone_of(suffix) if suffix else timezone
        wrong = rows if not zone else rows.filter(pl.col("wall").is_null())
        if wrong.height or not zone:
            raise UnreadableError(
                f"{shown(wrong['time'][0])} is not a time. Write it as 14:00 on the exchange's "
                "clock, or as BMO or AMC, or leave it blank.",
                wrong["line"][0],
            )
        instants.scatter(rows["index"], to_utc(rows["wall"].to_numpy(), zone) - (offset or 0))
    return instants
