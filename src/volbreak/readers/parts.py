"""A file to the tables of prices in it: its own, its members' or its sheets'."""

import datetime as dt
import re
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from volbreak.readers.errors import NoTableError, UnreadableError, inside, shown
from volbreak.readers.formats.containers import Member, members
from volbreak.readers.formats.identify import open_tables
from volbreak.readers.formats.tables import Table
from volbreak.readers.formats.text import NOT_UTF8_NOTE
from volbreak.readers.layout.file_names import date_in_path, symbol_in_folder, symbol_in_path
from volbreak.readers.layout.plan import Plan, is_header, make_plan
from volbreak.readers.options import ReadingOptions

_CODE_PAGES = ("gbk", "shift_jis", "cp932", "big5", "euc_kr", "cp1251")
_UNNAMED_SHEET = re.compile(r"(?i)(sheet|tabelle|feuil|hoja|foglio|лист) ?\d*")


@dataclass(frozen=True)
class Part:
    """A table and how to read it. ``name`` is its name inside the file, if it has one."""

    table: Table
    plan: Plan
    path: PurePosixPath
    name: str | None
    symbol_folder: int | None = None

    @property
    def path_symbol(self) -> str | None:
        """The symbol that the path gives, if the table has none of its own."""
        if "symbol" in self.plan.columns:
            return None
        if self.symbol_folder is None:
            return symbol_in_path(self.path, self.plan.layout)
        return symbol_in_folder(self.path, self.symbol_folder)

    @property
    def path_date(self) -> dt.date | None:
        """The date that the path gives, if the table has only times of day."""
        return None if self.plan.columns.keys() & {"time", "date"} else date_in_path(self.path)


def parts(
    path: Path, options: ReadingOptions, notes: list[str], named: Path | None = None
) -> Generator[Part, None, None]:
    """Each can be read until the next is asked for. ``named`` stands in for the file's path."""
    with closing(members(path, named)) as contents:
        for member in contents:
            with (
                inside(member.name_in_archive),
                open_tables(
                    member, options.encoding, lambda row: is_header(row, options), notes
                ) as tables,
            ):
                for part in _parts_of(tables, member, options, notes):
                    level = options.symbol_folder
                    if level is not None:  # counted from the file, not from what it holds
                        level += len(part.path.parts) - len((named or path).absolute().parts)
                    yield replace(part, symbol_folder=level)


def _parts_of(
    tables: Sequence[Table], member: Member, options: ReadingOptions, notes: list[str]
) -> list[Part]:
    """Sheets without prices are skipped. Where several hold prices, their names are the symbols."""
    found, faults = [], {}
    for table in tables:
        try:
            found.append((table, make_plan(table, member.path, options)))
        except NoTableError as fault:
            faults[table.name] = fault
    if not found:
        error = next(iter(faults.values()), UnreadableError("the workbook is empty."))
        if NOT_UTF8_NOTE in notes:
            raise UnreadableError(_encoding_advice(member.start, options, error.cause), error.line)
        raise error
    notes += [f"The sheet {shown(name)} was passed over: no prices were seen." for name in faults]
    if len(found) == 1:
        return [Part(table, plan, member.path, member.name_in_archive) for table, plan in found]
    return [
        Part(sheet, plan, member.path / _UNNAMED_SHEET.sub("", sheet.name or ""), sheet.name)
        for sheet, plan in found
    ]


def _encoding_advice(start: bytes, options: ReadingOptions, cause: str) -> str:
    """Names the code page under which the first lines have a header, if there is one."""
    for encoding in _CODE_PAGES:
        lines = start.decode(encoding, "replace").splitlines()
        if any(is_header(re.split(r"[,;|\t]", line), options) for line in lines if line):
            return f"the text is not UTF-8, and seems to be {encoding}. Give --encoding {encoding}."
    return (
        "the text is not UTF-8: give its code page with --encoding, such as gbk, shift_jis or "
        f"cp1251. Read as Windows-1252, {cause}"
    )
