"""Text in any encoding, with a row to a line and a separator between its cells."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import polars as pl

from volbreak.readers.containers import Member
from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.tables import (
    HEAD_ROWS,
    Body,
    Cells,
    Row,
    check_width,
    is_remark,
    role_of,
    sample_of,
)

_MAX_LINE_BYTES = 1 << 20
NOT_UTF8_NOTE = (
    "The text is not UTF-8 and was read as Windows-1252. If names or symbols look wrong, "
    "give its code page with --encoding."
)

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, which it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_MAX_LINES_IN_A_CELL = 100

# The comma comes late, because it may be the decimal mark.
_SEPARATORS = "\t|;, "
_ROLES_HARMED_BY_TRUNCATION = {"symbol", "open", "close", "price"}
_HEAD_BYTES = 1 << 16
_MAX_BLOCK_BYTES = 32 << 20
_BYTES_A_ROW = 64


@dataclass(frozen=True)
class Block:
    """Lines that each end in a line feed."""

    data: bytes
    first_line: int
    n_lines: int
    is_unfinished: bool = False
    """Whether the file ends here, without a line end of its own."""


def _encoding_of(start: bytes, given: str | None) -> str | None:
    """The encoding to convert from. None stands for UTF-8, or a code page that nobody named."""
    marked = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None
    )
    if marked or given:
        return None if marked == "utf-8" else marked or given
    zeros_first, zeros_second = start[0::2].count(0), start[1::2].count(0)
    if max(zeros_first, zeros_second) > len(start) // 4 and not min(zeros_first, zeros_second):
        return "utf-16-be" if zeros_first else "utf-16-le"
    return None


def blocks(
    pieces: Iterable[bytes], encoding: str | None, size: int, notes: list[str]
) -> Iterator[Block]:
    """The text in blocks of about ``size`` bytes, cut only between records."""
    line = 1
    for data in _whole_lines(_as_utf8(pieces, encoding), size):
        is_unfinished = not data.endswith(b"\n")
        data += b"\n" * is_unfinished
        if not data.isascii():
            data = _as_valid_utf8(data, notes)
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        too_long = np.diff(ends, prepend=-1) > _MAX_LINE_BYTES
        if too_long.any():
            raise UnreadableError(
                f"the line is longer than {_MAX_LINE_BYTES >> 20} MiB, so this is no table of "
                "prices with a row to a line.",
                line + int(too_long.argmax()),
            )
        if (zero := data.find(0)) >= 0:
            raise UnreadableError(
                "there are zero bytes in it, so it is damaged or is not text. Use CSV or other "
                "delimited text, Parquet, Arrow or xlsx.",
                line + int(np.searchsorted(ends, zero)),
            )
        yield Block(data, line, len(ends), is_unfinished)
        line += len(ends)


def _as_utf8(pieces: Iterable[bytes], encoding: str | None) -> Iterator[bytes]:
    if encoding is None:
        yield from pieces
        return
    try:
        for text in codecs.iterdecode(iter(pieces), encoding):
            yield text.encode()
    except UnicodeError as error:
        raise UnreadableError(
            f"it is cut short, or is not {encoding} text. Name its code page with --encoding."
        ) from error


def _whole_lines(pieces: Iterable[bytes], size: int) -> Iterator[bytes]:
    held: list[bytes] = []
    n_held = 0
    for piece in chain(pieces, [None]):
        if piece is not None:
            held.append(piece)
            n_held += len(piece)
            if n_held < size and (b"\n" in piece or b"\r" in piece):
                continue
        data = b"".join(held)
        # A carriage return at the end may be half of a Windows line end.
        n_whole = len(data.rstrip(b"\r")) if data.endswith(b"\r") else len(data)
        data, returns = _with_line_feeds(data[:n_whole]), data[n_whole:]
        if piece is None or len(data) - data.rfind(b"\n") > _MAX_LINE_BYTES:
            if data:
                yield data + b"\n" if returns else data
            return  # an overlong line is refused by the caller
        cut = _last_record_end(data)
        if cut:
            yield data[:cut]
        held = [data[cut:], returns[:2]]
        n_held = len(data) - cut


def _with_line_feeds(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    plain = data.replace(b"\r\n", b"\n")
    # Python's csv module on Windows, left to itself, ends a line with two returns and a feed.
    return re.sub(rb"\r{1,2}\n|\r", b"\n", data) if b"\r" in plain else plain


def _last_record_end(data: bytes) -> int:
    """Just past the last line feed that is not inside quotes."""
    last = cut = data.rfind(b"\n") + 1
    quotes = data.count(b'"', 0, cut) if b'"' in data else 0
    for _ in range(_MAX_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            return cut
        earlier = data.rfind(b"\n", 0, cut - 1) + 1
        quotes, cut = quotes - data.count(b'"', earlier, cut), earlier
    return last  # a lone quote, as in an inch mark


def _as_valid_utf8(data: bytes, notes: list[str]) -> bytes:
    """Valid UTF-8 without byte-order marks, which joined files have in the middle too."""
    try:
        data.decode()
    except UnicodeDecodeError:
        notes.append(NOT_UTF8_NOTE)
        data = b"\n".join(map(_line_as_utf8, data.split(b"\n")))
    return data.replace(codecs.BOM_UTF8, b"")


def _line_as_utf8(line: bytes) -> bytes:
    try:
        line.decode()
    except UnicodeDecodeError:
        # Escaping the five unassigned bytes keeps different symbols different.
        return line.decode("cp1252", "backslashreplace").encode()
    return line


class DelimitedTable:
    """Polars reads a block whose lines are all alike, and the csv module any other."""

    has_lines = True
    name: str | None = None

    def __init__(
        self,
        member: Member,
        encoding: str | None,
        is_header: Callable[[list[str]], bool],
        notes: list[str],
    ) -> None:
        self._member = member
        self._encoding = _encoding_of(member.start, encoding)
        self._notes = notes
        self._has_whole_volumes = True
        lines = list(islice(_filled_lines(self._blocks(_HEAD_BYTES)), HEAD_ROWS))
        if not lines:
            raise UnreadableError("the file is empty.")
        _refuse_markup(lines[0][1])
        check_width(1 + max(lines[-1][1].count(mark) for mark in _SEPARATORS.strip(" ")))
        self._separator = _separator([text for _, text in lines], is_header)
        self.separator: str | None = self._separator
        rows = (Row(line, _cells(text, self._separator)) for line, text in lines)
        self.head = [row for row in rows if any(row.cells)]
        check_width(max((len(row.cells) for row in self.head), default=0))

    def sample(self, column: int, first_line: int) -> list[str]:
        return sample_of(self.head, column, first_line)

    def chunks(self, body: Body, columns: Mapping[str, int], n_rows: int) -> Iterator[Cells]:
        last_roles = {role_of(key) for key, place in columns.items() if place == body.width - 1}
        for block in self._blocks(
            min(n_rows * max(_BYTES_A_ROW, 8 * len(columns)), _MAX_BLOCK_BYTES)
        ):
            if block.is_unfinished and last_roles & _ROLES_HARMED_BY_TRUNCATION:
                self._notes.append(
                    "The last line has no line end. If the file was cut short there, its last "
                    "price or symbol is incomplete."
                )
            block = _from_line(block, body.first_line)
            if block.data:
                cells = self._regular(block, body, columns) or self._ragged(block, body, columns)
                yield from cells.slices(n_rows)

    def _blocks(self, size: int) -> Iterator[Block]:
        return blocks(self._member.pieces(), self._encoding, size, self._notes)

    def _regular(self, block: Block, body: Body, columns: Mapping[str, int]) -> Cells | None:
        """None unless every line has the table's width, which Polars does not check."""
        data, separator = block.data, self._separator.encode()
        if b'"' in data and b' "' in data:  # Polars would keep those quotes
            return None
        if not _has_width(block, separator, body.width):
            return None
        schema: dict[str, type[pl.DataType]] = dict.fromkeys(map(str, range(body.width)), pl.String)
        if as_integers := self._has_whole_volumes and "volume" in columns:
            schema[str(columns["volume"])] = pl.Int64  # much faster than by way of text
        try:
            frame = pl.read_csv(
                data,
                has_header=False,
                separator=self._separator,
                schema=schema,
                columns=sorted(set(columns.values())),
            )
        except pl.exceptions.PolarsError:
            self._has_whole_volumes = False
            return self._regular(block, body, columns) if as_integers else None
        if frame.height != block.n_lines:
            return None
        by_role = pl.DataFrame({role: frame[str(place)] for role, place in columns.items()})
        return Cells(by_role, range(block.first_line, block.first_line + block.n_lines))

    def _ragged(self, block: Block, body: Body, columns: Mapping[str, int]) -> Cells:
        kept: dict[str, list[str | None]] = {role: [] for role in columns}
        lines = []
        for line, cells in _records(block, self._separator):
            if len(cells) != body.width and not _is_row(cells, body, line):
                continue
            lines.append(line)
            cells += [""] * (body.width - len(cells))
            for role, place in columns.items():
                kept[role].append(cells[place] or None)
        return Cells(pl.DataFrame(kept, dict.fromkeys(kept, pl.String)), np.array(lines, np.int64))


def _filled_lines(text: Iterator[Block]) -> Iterator[tuple[int, str]]:
    for block in text:
        line, counted = block.first_line, 0
        for match in re.finditer(rb"[^\n]+", block.data):
            line += block.data.count(b"\n", counted, match.start())
            counted = match.start()
            if match[0].strip(b" \t,;|"):
                yield line, match[0].decode()


def _refuse_markup(first_line: str) -> None:
    if re.match(r'(?i)\s*(\{|\[\s*([\[{"]|$)|<(!doctype|html|\?xml))', first_line):
        raise UnreadableError(
            f"it holds JSON or a web page, not a table: it starts {shown(first_line)}. "
            "If a download failed, this may be the server's answer. Download it as CSV."
        )


def _separator(lines: list[str], is_header: Callable[[list[str]], bool]) -> str:
    """The one that Excel's ``sep=`` line names, or that splits out a header, or most lines."""
    if stated := re.fullmatch(r'(?i)"?sep=([ -~\t])"?', lines[0]):
        return stated[1]
    present = [mark for mark in _SEPARATORS if any(mark in line for line in lines)]
    for line in lines:
        for mark in present:
            # Split at its spaces, a title such as "Price by time" would pass for a header.
            if mark != " " and mark in line and is_header(_cells(line, mark)):
                return mark
    last = lines[-20:]
    usual = (m for m in present if 2 * sum(len(_cells(line, m)) > 1 for line in last) >= len(last))
    return next(usual, ",")


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a cell beyond the module's limit
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _from_line(block: Block, line: int) -> Block:
    n_skipped = min(line - block.first_line, block.n_lines)
    if n_skipped <= 0:
        return block
    rest = block.data.split(b"\n", n_skipped)[-1]
    return Block(rest, block.first_line + n_skipped, block.n_lines - n_skipped)


def _has_width(block: Block, separator: bytes, width: int) -> bool:
    """Whether each line holds ``width - 1`` separators."""
    others = bytes(set(range(256)) - {*separator, *b"\n"})
    return block.data.translate(None, others) == (separator * (width - 1) + b"\n") * block.n_lines


def _records(block: Block, separator: str) -> Iterator[tuple[int, list[str]]]:
    # Space after a closing quote is harmless, but the strict reader stops at it.
    text = re.sub(rf'(?<=") +(?=[{re.escape(separator)}\n])', "", block.data.decode())
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = block.first_line
    try:
        for cells in reader:
            next_line = block.first_line + reader.line_num
            if next_line > line + 1 and any(_hides_row(c, separator, len(cells)) for c in cells):
                raise csv.Error("a quoted cell runs on over whole rows")
            if cells:
                yield line, cells
            line = next_line
    except csv.Error as error:
        raise UnreadableError(
            f"the row's quotes do not pair up, or a cell is overlong ({error}). Correct the "
            "quotation marks on that line; if the file is cut short, download it again.",
            line,
        ) from error


def _hides_row(cell: str, separator: str, width: int) -> bool:
    """Two stray quotes make one cell of all the rows between them."""
    return "\n" in cell and separator != " " and cell.count(separator) >= width - 1


def _is_row(cells: list[str], body: Body, line: int) -> bool:
    """Whether a record that has not the table's width is data after all. Refuses a broken one."""
    filled = _filled(cells)
    if not filled or is_remark(filled[0]) or any(filled == _filled(r.cells) for r in body.above):
        return False
    if len(cells) > body.width and not any(cell.strip() for cell in cells[body.width :]):
        return True
    if len(cells) < body.width and body.may_be_short:
        return True
    fix = (
        "The file is cut short or damaged: correct that line, or download it again."
        if len(cells) < body.width
        else "A cell that holds the separator, such as a decimal comma, must be in quotes."
    )
    raise UnreadableError(f"expected {body.width} cells, but found {len(cells)}. {fix}", line)


def _filled(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]
