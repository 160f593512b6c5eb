"""A file or a frame to the tables of prices in it: its own, its members' or its sheets'."""

import datetime as dt
import re
import sys
import tempfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import polars as pl

from volbreak.readers.containers import ZIP_SIGNATURES, Member, check_workbook, members
from volbreak.readers.delimited import NOT_UTF8_NOTE, DelimitedTable
from volbreak.readers.errors import NoTableError, UnreadableError, inside, shown
from volbreak.readers.file_names import date_in_path, symbol_in_folder, symbol_in_path
from volbreak.readers.options import ReadingOptions
from volbreak.readers.plan import Plan, is_header, make_plan
from volbreak.readers.roles import HeaderNames
from volbreak.readers.tables import CellTable, TypedTable, arrow_table, parquet_table, sheets

_CODE_PAGES = ("gbk", "shift_jis", "cp932", "big5", "euc_kr", "cp1251")
_UNNAMED_SHEET = re.compile(r"(?i)(sheet|tabelle|feuil|hoja|foglio|лист) ?\d*")

_PARQUET = b"PAR1"
_ARROW = (b"ARROW1", b"FEA1", b"\xff\xff\xff\xff")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_TO_PARQUET = "Convert it in Python: pandas.{}.to_parquet('prices.parquet')"
# The first bytes of formats that are not read, what each is called, and how to convert it.
_UNREAD = (
    (rb".{257}ustar|7z\xbc|Rar!", "a tar, 7z or rar archive", "Unpack it first"),
    (
        rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00",
        "a Stata file",
        _TO_PARQUET.format("read_stata(path)"),
    ),
    (
        rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB",
        "a SAS file",
        _TO_PARQUET.format("read_sas(path, encoding='latin-1')"),
    ),
    (rb"\$FL[23]@\(#\)", "an SPSS file", _TO_PARQUET.format("read_spss(path)")),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", "Save its table in MATLAB with parquetwrite"),
    (rb"\x89HDF\r\n", "an HDF5 file", _TO_PARQUET.format("read_hdf(path)")),
    (rb"ORC[\x00-\x1f]", "an ORC file", _TO_PARQUET.format("read_orc(path)")),
    (
        rb"\x80[\x02-\x05]",
        "a Python pickle, which can run code when it is opened",
        "If you trust it, load it and pass the frame to volbreak.read_grids, or save it as Parquet",
    ),
    (
        rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]",
        "an R data file",
        "Load it in R, and save its table with write.csv",
    ),
    (rb"\x93NUMPY", "a NumPy array", "Pass it to volbreak.detect, or save it with times as CSV"),
    (rb"Obj\x01", "an Avro file", "Convert it in Python: polars.read_avro(path).write_parquet(…)"),
    (
        rb"SQLite format 3\x00|.{8}DUCK..\x00\x00",
        "a SQLite or DuckDB database",
        "Name its table of prices with --from-table, or with `table` in [[sources]]",
    ),
    (
        rb"DBN[\x01-\x09]",
        "in Databento's binary encoding",
        "Convert it with Databento's tool: dbn FILE --csv --map-symbols",
    ),
)

if TYPE_CHECKING:
    import pandas as pd

Frame: TypeAlias = "pl.DataFrame | pl.LazyFrame | pd.DataFrame | pd.Series[float]"


@dataclass(frozen=True)
class FilePart:
    """A table and how to read it. ``name`` is its name inside the file, if it has one."""

    table: CellTable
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


@dataclass(frozen=True, eq=False)
class NamedFrame:
    """A frame, and the name that stands for a file's: in messages, and as the default symbol."""

    frame: "Frame | TypedTable"
    name: str = "frame"


def parts(
    source: Path | NamedFrame, options: ReadingOptions, notes: list[str], named: Path | None = None
) -> Generator[FilePart, None, None]:
    """Each can be read until the next is asked for. ``named`` stands in for the file's path."""
    if isinstance(source, NamedFrame):
        yield _frame_part(source, options)
        return
    with closing(members(source, named)) as contents:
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
                        level += len(part.path.parts) - len((named or source).absolute().parts)
                    yield replace(part, symbol_folder=level)


def _parts_of(
    tables: Sequence[CellTable], member: Member, options: ReadingOptions, notes: list[str]
) -> list[FilePart]:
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
        return [FilePart(table, plan, member.path, member.name_in_archive) for table, plan in found]
    return [
        FilePart(sheet, plan, member.path / _UNNAMED_SHEET.sub("", sheet.name or ""), sheet.name)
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


@contextmanager
def open_tables(
    member: Member, encoding: str | None, is_header: Callable[[list[str]], bool], notes: list[str]
) -> Iterator[Sequence[CellTable]]:
    """The member's one table, or a workbook's sheets. ``is_header`` helps to find a separator."""
    start = member.start
    if start.startswith(_PARQUET):
        with _on_disk(member) as path:
            yield [parquet_table(path)]
    elif start.startswith(_ARROW):
        with _on_disk(member) as path:
            yield [arrow_table(path, start)]
    elif start.startswith((*ZIP_SIGNATURES, _OLD_EXCEL)):
        with _on_disk(member) as path:
            if not start.startswith(_OLD_EXCEL):
                check_workbook(path)
            yield sheets(path)
    else:
        for signature, name, fix in _UNREAD:
            if re.match(signature, start, re.DOTALL):
                raise UnreadableError(f"it is {name}. {fix}.")
        yield [DelimitedTable(member, encoding, is_header, notes)]


@contextmanager
def _on_disk(member: Member) -> Iterator[Path]:
    """These formats are read from their ends, which a compressed stream cannot offer."""
    if member.on_disk:
        yield member.on_disk
        return
    with tempfile.TemporaryDirectory(prefix="volbreak-") as folder:
        path = Path(folder, "member")
        with path.open("wb") as file:
            file.writelines(member.pieces())
        yield path


def is_frame(source: object) -> TypeGuard[Frame]:
    pandas = sys.modules.get("pandas")  # if it was never imported, this is none of its frames
    kinds = (pandas.DataFrame, pandas.Series) if pandas else ()
    return isinstance(source, (pl.DataFrame, pl.LazyFrame, *kinds))


def _frame_part(source: NamedFrame, options: ReadingOptions) -> FilePart:
    frame, name = source.frame, source.name
    if not isinstance(frame, pl.DataFrame | pl.LazyFrame | TypedTable):
        if frame.ndim == 1 and str(frame.name).isupper():  # a Series named after its stock
            name = str(frame.name)
        frame = _from_pandas(frame)
    if isinstance(frame, TypedTable):  # a database's rows, which come as a stream
        table = frame
    else:
        table = TypedTable(frame.lazy(), "frame", is_stored=isinstance(frame, pl.DataFrame))
    path = PurePosixPath("/", name)
    return FilePart(table, make_plan(table, path, options), path, None)


def _from_pandas(frame: "pd.DataFrame | pd.Series[float]") -> pl.DataFrame:
    """The index becomes the first columns. Two levels of names are written as Parquet has them."""
    import pandas as pd

    if isinstance(frame, pd.Series):
        is_bars = HeaderNames([str(frame.name)]).plain == ["close"]
        frame = frame.to_frame("close" if is_bars else "price")
    names = list(map(str, frame.columns))
    columns = [(name, frame.iloc[:, place]) for place, name in enumerate(names)]
    index = [
        frame.index.get_level_values(level).to_series() for level in range(frame.index.nlevels)
    ]
    index_columns = [(_index_name(level), level) for level in index]
    columns[:0] = [(name, level) for name, level in index_columns if name and name not in names]
    if len({name for name, _ in columns}) < len(columns):
        raise UnreadableError("two of its columns have the same name. Drop or rename one.")
    return pl.DataFrame([_as_polars(column).alias(name) for name, column in columns])


def _index_name(level: "pd.Series[float]") -> str | None:
    """None for an unnamed index of numbers, which only counts the rows."""
    if level.name is not None:
        name = str(level.name)
        is_unknown_time = level.dtype.kind == "M" and not HeaderNames([name]).time_places()
        return "index" if is_unknown_time else name
    if level.dtype.kind in "iuf":
        return None
    is_ticker = level.dtype.kind == "O" and all(str(label)[:1].isalpha() for label in level[:10])
    return "symbol" if is_ticker else "index"


def _as_polars(column: "pd.Series[float]") -> pl.Series:
    """What Arrow has no type for, such as numbers among words, is read as text."""
    import pandas as pd

    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    elif isinstance(column.dtype, pd.DatetimeTZDtype):  # Polars takes no fixed offset for a zone
        offset = column.dtype.tz.utcoffset(None) or dt.timedelta()
        is_odd = offset % dt.timedelta(minutes=15)  # judged as text, where it gets a note
        column = column.astype("string") if is_odd else column.dt.tz_convert("UTC")
    elif column.dtype == object and isinstance(next(iter(column), None), dt.datetime):
        column = column.astype("string")  # Arrow would give them all the zone of the first
    try:
        return pl.Series(column, nan_to_null=True)
    except (ValueError, TypeError, NotImplementedError, OverflowError, pl.exceptions.PolarsError):
        return pl.Series(column.astype("string"))
