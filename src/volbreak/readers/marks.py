"""The user's file of events, which are marked on the histogram."""

import csv
import datetime as dt
import io
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from volbreak.errors import SettingsError

_LABEL_HEADERS = ("label", "event", "name", "title", "description")
_EXAMPLE = "Write one event a line, such as: 2020-03-16,Trading halted"
_TIME_OF_DAY = re.compile(r"[T ]\d{1,2}:\d\d.*")
_YEAR_LAST = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2(\d{4})")
_FORMATS = (
    *("%Y %m %d", "%Y %m"),
    *(form.replace("M", m) for form in ("%d M %Y", "M %d %Y", "M %Y") for m in ("%b", "%B")),
)


class Mark(NamedTuple):
    date: dt.date
    label: str


def read_marks(path: Path) -> list[Mark]:
    """The events of a CSV file with a date and a label, in time order. A header is optional."""
    rows, delimiter = _rows(path)
    header = []
    if rows and not any(re.search(r"\d{4}|\d[/.-]\d", cell) for cell in rows[0][1]):
        header = [name.lower() for name in rows.pop(0)[1]]
    if not rows:
        raise SettingsError(f"{path} holds no events. {_EXAMPLE}")

    first = rows[0][1]
    dated = [i for i, cell in enumerate(first) if _date_candidates(cell)]
    date_at = next(iter([i for i, name in enumerate(header) if "date" in name] + dated), 0)
    others = [i for i in range(max(len(header), len(first), 2)) if i != date_at]
    label_at = next((header.index(name) for name in _LABEL_HEADERS if name in header), others[0])

    candidates, labels = [], []
    for line, cells in rows:
        cells += [""] * (max(date_at, label_at) + 1 - len(cells))
        candidates.append(_date_candidates(cells[date_at]))
        if not candidates[-1]:
            raise SettingsError(
                f"{path}: line {line}: {cells[date_at][:40]!r} is not a date. {_EXAMPLE}"
            )
        # A label in the last column may hold the delimiter without quotes.
        is_last = label_at == (len(header) - 1 if header else 1) and date_at < label_at
        parts = cells[label_at:] if is_last else [cells[label_at]]
        labels.append(" ".join(f"{delimiter} ".join(filter(None, parts)).split()))
    return sorted(set(map(Mark, _resolve_day_month_order(path, candidates), labels)))


def _rows(path: Path) -> tuple[list[tuple[int, list[str]]], str]:
    """The line number and cells of each row that is neither blank nor a comment; the delimiter."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise SettingsError(f"{path}: the events cannot be read: {error.strerror}.") from None
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")  # as Excel saves CSV on Windows
    if "\0" in text:
        raise SettingsError(f"{path} is not text. Save the events as CSV. {_EXAMPLE}")
    lines = ["\n" if line.startswith("#") else line for line in io.StringIO(text, newline=None)]
    delimiter = max("\t;|,", key=lambda mark: sum(mark in line for line in lines))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise SettingsError(
            f"{path}: line {reader.line_num}: {error}. Check the quotation marks up to there."
        ) from None
    return [(line, cells) for line, cells in rows if any(cells)], delimiter


def _date_candidates(text: str) -> dict[str, dt.date]:
    """The date that ``text`` spells if days come first, and the one if months do."""
    text = _TIME_OF_DAY.sub("", text)
    candidates = {}
    if match := _YEAR_LAST.fullmatch(text):
        one, other, year = map(int, match.group(1, 3, 4))
        for order, month, day in (("dmy", other, one), ("mdy", one, other)):
            with suppress(ValueError):
                candidates[order] = dt.date(year, month, day)
        return candidates
    words = re.sub(r"[\s,./-]+", " ", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text))
    for form in _FORMATS:
        with suppress(ValueError):
            return dict.fromkeys(("dmy", "mdy"), dt.datetime.strptime(words, form).date())
    return candidates


def _resolve_day_month_order(path: Path, candidates: list[dict[str, dt.date]]) -> list[dt.date]:
    fitting = {
        tuple(dates[order] for dates in candidates)
        for order in ("dmy", "mdy")
        if all(order in dates for dates in candidates)
    }
    if len(fitting) != 1:
        raise SettingsError(
            f"{path}: its dates do not show whether the day or the month comes first. "
            "Write them as YYYY-MM-DD."
        )
    return list(fitting.pop())
