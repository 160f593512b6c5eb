"""Identify a file's format by its first bytes, and open its tables."""

import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from volbreak.readers.errors import UnreadableError
from volbreak.readers.formats.containers import ZIP_SIGNATURES, Member, check_workbook
from volbreak.readers.formats.delimited import DelimitedTable
from volbreak.readers.formats.tables import Table
from volbreak.readers.formats.typed import arrow_table, parquet_table
from volbreak.readers.formats.workbook import sheets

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


@contextmanager
def open_tables(
    member: Member, encoding: str | None, is_header: Callable[[list[str]], bool], notes: list[str]
) -> Iterator[Sequence[Table]]:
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
