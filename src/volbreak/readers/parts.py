"""A file to the tables of prices in it: its own, its members' or its sheets'."""

import re
import tempfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from volbreak.readers.errors import UnreadableError, inside, shown
from volbreak.readers.formats.containers import ZIP_SIGNATURES, Member, check_workbook, members
from volbreak.readers.formats.delimited import DelimitedTable
from volbreak.readers.formats.parquet import ParquetTable
from volbreak.readers.formats.tables import Table
from volbreak.readers.formats.workbook import sheets
from volbreak.readers.layout.plan import NoTableError, Plan, is_header, plans
from volbreak.readers.options import ReadingOptions

_PARQUET = b"PAR1"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_UNNAMED_SHEET = re.compile(r"(?i)(sheet|tabelle|feuil|hoja|foglio|лист) ?\d*")


@dataclass(frozen=True)
class Part:
    """A table and how to read it. ``name`` is its name inside the file, if it has one."""

    table: Table
    plan: Plan
    path: PurePosixPath
    name: str | None


def parts(path: Path, options: ReadingOptions, notes: list[str]) -> Generator[Part, None, None]:
    """Each can be read until the next is asked for."""
    with closing(members(path)) as contents:
        for member in contents:
            with inside(member.name_in_archive):
                yield from _parts_of(member, options, notes)


def _parts_of(member: Member, options: ReadingOptions, notes: list[str]) -> Iterator[Part]:
    def planned(table: Table) -> list[Part]:
        found = plans(table, member.path, options)
        return [Part(table, plan, member.path, member.name_in_archive) for plan in found]

    if member.start.startswith(_PARQUET):
        with _on_disk(member) as path:
            yield from planned(ParquetTable(path))
    elif member.start.startswith((*ZIP_SIGNATURES, _OLD_EXCEL)):
        with _on_disk(member) as path:
            if not member.start.startswith(_OLD_EXCEL):
                check_workbook(path)
            yield from _sheet_parts(path, member, options, notes)
    elif member.start[257:262] == b"ustar" or member.start.startswith((b"7z\xbc", b"Rar!")):
        raise UnreadableError("it is a tar, 7z or rar archive. Unpack it first.")
    else:
        yield from planned(
            DelimitedTable(member, options.encoding, lambda row: is_header(row, options), notes)
        )


def _sheet_parts(
    path: Path, member: Member, options: ReadingOptions, notes: list[str]
) -> list[Part]:
    """Sheets without prices are skipped. Where several hold prices, their names are the symbols."""
    found, faults = [], {}
    for sheet in sheets(path):
        try:
            found += [(sheet, plan) for plan in plans(sheet, member.path, options)]
        except NoTableError as fault:
            faults[sheet.name] = fault
    if not found:
        raise next(iter(faults.values()), UnreadableError("the workbook is empty."))
    notes += [f"The sheet {shown(name)} was passed over: no prices were seen." for name in faults]
    if len({sheet.name for sheet, _ in found}) == 1:
        return [Part(sheet, plan, member.path, member.name_in_archive) for sheet, plan in found]
    return [
        Part(sheet, plan, member.path / _UNNAMED_SHEET.sub("", sheet.name), sheet.name)
        for sheet, plan in found
    ]


@contextmanager
def _on_disk(member: Member) -> Iterator[Path]:
    """Parquet and workbooks are read from their ends, which a compressed stream cannot offer."""
    if member.on_disk:
        yield member.on_disk
        return
    with tempfile.TemporaryDirectory(prefix="volbreak-") as folder:
        path = Path(folder, "member")
        with path.open("wb") as file:
            file.writelines(member.pieces())
        yield path
