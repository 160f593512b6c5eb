"""Bytes in any encoding, with any line ends, to blocks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from volbreak.readers.errors import UnreadableError

MAX_LINE_BYTES = 1 << 20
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


@dataclass(frozen=True)
class Block:
    """Lines that each end in a line feed."""

    data: bytes
    first_line: int
    n_lines: int
    is_unfinished: bool = False
    """Whether the file ends here, without a line end of its own."""


def encoding_of(start: bytes, given: str | None) -> str | None:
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
        too_long = np.diff(ends, prepend=-1) > MAX_LINE_BYTES
        if too_long.any():
            raise UnreadableError(
                f"the line is longer than {MAX_LINE_BYTES >> 20} MiB, so this is no table of "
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
        if piece is None or len(data) - data.rfind(b"\n") > MAX_LINE_BYTES:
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
