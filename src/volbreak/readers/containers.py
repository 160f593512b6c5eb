"""A file on disk to the streams of bytes in it: itself, or what it compresses or archives."""

import bz2
import errno
import gzip
import lzma
import re
import stat
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import IO

import zstandard

from volbreak.readers.errors import UnreadableError

# Prices shrink 3 to 30 times. Small files are exempt, since a flat day shrinks much further.
_MAX_EXPANSION = 200
_EXPANSION_GRACE = 32 << 20
ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")

_WORKBOOK_MARK = "[Content_Types].xml"
_PIECE = 1 << 20
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zstandard.ZstdError, zipfile.BadZipFile)

_NOT_DATA = re.compile(
    r"_?(read[ _-]?me|licen[cs]e|copying|changelog)(?![a-z]).*"
    r"|.*\.(md|rst|pdf|html?|checksum|md5|sha256)"
    r"|thumbs\.db|desktop\.ini|__macosx|_success|_(common_)?metadata|~\$.*|\..*"
    r"|dat_[a-z]+_\w+_m1_\d+\.txt",  # HistData's report of gaps, beside each file of prices
    re.IGNORECASE | re.DOTALL,
)


@dataclass(frozen=True)
class Member:
    """One table's bytes. ``pieces`` starts again from the top each time it is called."""

    path: PurePosixPath
    """Its own name, or the archive's followed by its name there."""
    name_in_archive: str | None
    start: bytes
    pieces: Callable[[], Iterator[bytes]]
    on_disk: Path | None
    """The file, if it holds these very bytes."""


def members(path: Path, named: Path | None = None) -> Generator[Member, None, None]:
    """What is in the file, going by its content and not its extension."""
    name = PurePosixPath((named or path).absolute().as_posix())
    with _open(path) as file:
        if file.read(4) not in ZIP_SIGNATURES:
            yield _member(name, None, partial(_open, path), path.stat().st_size, path)
            return
        with _damage_refused():
            archive = zipfile.ZipFile(file)
        entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
        _check_expansion(sum(entry.file_size for entry in entries), path.stat().st_size)
        if _WORKBOOK_MARK in archive.namelist():
            yield _member(name, None, partial(_open, path), 0, path)
            return
        entries = [entry for entry in entries if _is_data(entry)]
        if not entries:
            raise UnreadableError("the archive holds no data files.")
        for entry in entries:
            if entry.flag_bits & 1:
                raise UnreadableError("the archive is encrypted. Unpack it with its password.")
            inside = name / entry.filename.lstrip("/")
            opener = partial(archive.open, entry)
            yield _member(inside, entry.filename, opener, entry.compress_size, None)


def check_workbook(path: Path) -> None:
    """Refuse a zip file that is no workbook, or one that unpacks further than any real one."""
    with _damage_refused(), zipfile.ZipFile(path) as archive:
        if _WORKBOOK_MARK not in archive.namelist():
            raise UnreadableError("it is an archive inside an archive. Unpack the outer one first.")
        _check_expansion(sum(entry.file_size for entry in archive.infolist()), path.stat().st_size)


def _open(path: Path) -> IO[bytes]:
    try:
        # A pipe cannot be read twice, and opening one that nobody writes to never returns.
        if not stat.S_ISREG(path.stat().st_mode):
            raise UnreadableError("it is not a regular file. Save the data to a file first.")
        return path.open("rb")
    except (FileNotFoundError, NotADirectoryError):
        raise UnreadableError("the file does not exist.") from None
    except PermissionError:
        raise UnreadableError("the file may not be read. Check its permissions.") from None


def _is_data(entry: zipfile.ZipInfo) -> bool:
    return not entry.is_dir() and not any(map(is_skipped, PurePosixPath(entry.filename).parts))


def _member(
    path: PurePosixPath,
    name_in_archive: str | None,
    opener: Callable[[], IO[bytes]],
    stored_size: int,
    on_disk: Path | None,
) -> Member:
    with _damage_refused(), opener() as file:
        start = file.read(512)
    unpack = next((how for mark, how in _COMPRESSIONS.items() if start.startswith(mark)), None)

    def pieces() -> Iterator[bytes]:
        with _damage_refused(), opener() as file:
            if unpack is None:
                yield from _read(file)
                return
            unpacked = 0
            for piece in unpack(file):
                unpacked += len(piece)
                _check_expansion(unpacked, min(file.tell(), stored_size))
                yield piece

    if unpack is None:
        return Member(path, name_in_archive, start, pieces, on_disk)
    return Member(path, name_in_archive, next(chain(pieces(), [b""]))[:512], pieces, None)


def _read(file: IO[bytes] | gzip.GzipFile) -> Iterator[bytes]:
    return iter(partial(file.read, _PIECE), b"")


def _unpack_zstd(file: IO[bytes]) -> Iterator[bytes]:
    """The library's own reader takes a truncated file for a whole one."""
    frame = None
    # Small reads, because the library puts no limit on what one of them unpacks to.
    while packed := file.read(4096):
        while packed:
            frame = frame or zstandard.ZstdDecompressor().decompressobj()
            if piece := frame.decompress(packed):
                yield piece
            packed, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    if frame is not None:
        raise EOFError("it ends in the middle of a frame")


_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Iterator[bytes]]] = {
    b"\x1f\x8b": lambda file: _read(gzip.GzipFile(fileobj=file, mode="rb")),
    b"\x28\xb5\x2f\xfd": _unpack_zstd,
    b"\x50\x2a\x4d\x18": _unpack_zstd,  # pzstd starts with a frame of its own notes
    b"\xfd7zXZ\x00": lambda file: _read(lzma.LZMAFile(file)),  # noqa: SIM115
    **{b"BZh%d1AY" % level: lambda file: _read(bz2.BZ2File(file)) for level in range(1, 10)},
}


def _check_expansion(unpacked: int, packed: int) -> None:
    if unpacked > max(_EXPANSION_GRACE, _MAX_EXPANSION * packed):
        raise UnreadableError(
            f"it unpacks to more than {_MAX_EXPANSION} times its size, which prices do not. "
            "If you trust it, unpack it first."
        )


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        yield
    except NotImplementedError as error:
        raise UnreadableError(f"it cannot be unpacked ({error}). Unpack it first.") from error
    except (*_DAMAGE, OSError, UnicodeDecodeError) as error:
        if is_transient(error):
            raise
        raise UnreadableError(
            f"the compressed data is damaged or cut short ({error}). Download it again."
        ) from error


def is_transient(error: BaseException) -> bool:
    """Whether the system failed to read, so that another try may work.

    Libraries report bad data as an OSError too, but with no error number; a damaged offset
    makes the system's EINVAL.
    """
    return isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)


def is_skipped(name: str) -> bool:
    """Whether a file of this name, met in a folder or an archive, is hidden or documentation."""
    return _NOT_DATA.fullmatch(name) is not None
