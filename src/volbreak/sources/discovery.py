"""Paths, globs and URLs to the sources that they name."""

import glob
import os
import re
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from volbreak.errors import RefusedFileError, SettingsError, SourceError, VolbreakError
from volbreak.readers.containers import is_skipped
from volbreak.settings import TIMEOUT_SECONDS
from volbreak.sources.address import Address, expanded, is_url
from volbreak.sources.base import Source
from volbreak.sources.databases import (
    POSTGRESQL,
    DatabaseTable,
    FileTable,
    ServerTable,
    engine_of,
    key_ending,
)
from volbreak.sources.delta import DeltaTable
from volbreak.sources.files import LocalFile, by_key, path_of
from volbreak.sources.objects import Listing, RemoteFile, Store
from volbreak.sources.tables import Query
from volbreak.utils.secrets import without_passwords

_PARTIAL_DOWNLOAD = re.compile(
    r"(?is).*\.(part|partial|filepart|crdownload|opdownload|download|tmp|aria2|!ut)"
)
# The second is SQLAlchemy's way to name a database's file.
_FILE_URL = re.compile(r"(?i)file://|(sqlite|duckdb):///")
_NAME_A_TABLE = "Name its table of prices with --from-table, or with `table` in [[sources]]."

DELTA = "Delta"

_ICEBERG_METADATA = re.compile(r".*\.metadata\.json(\.gz)?|version-hint\.text")
_DUCKLAKE_FILE = re.compile(r"ducklake-.+\.parquet")
_DUCKLAKE_FOLDER = ".ducklake.files"
_HOW_TO_READ = {
    "Iceberg": "Write its current rows to Parquet, as with polars.scan_iceberg(…).sink_parquet(…)",
    "Hudi": "Write its current rows to Parquet or Delta with Spark or hudi-rs",
    "DuckLake": "Attach it in DuckDB, and COPY its table to Parquet or into a DuckDB file",
}


def is_partial_download(name: str) -> bool:
    """Whether browsers and copying tools give this name to a file that they are still writing."""
    return _PARTIAL_DOWNLOAD.fullmatch(name) is not None


def _raise(error: RefusedFileError) -> None:
    raise error


class Folders:
    """The folders of a disk or a store, which ``names_in`` lists. Each is looked at once."""

    def __init__(self, names_in: Callable[[str], Collection[str]]) -> None:
        self._names_in = names_in
        self._tables: dict[str, tuple[str, str] | None] = {}

    def table_at(self, folder: str) -> tuple[str, str] | None:
        """The folder and the format of the table that ``folder`` is, or lies in."""
        if folder not in self._tables:
            parent = os.path.dirname(folder)  # noqa: PTH120
            table = self.table_at(parent) if parent and parent != folder else None
            # A stray file of DuckLake's in /tmp does not make a table of all that is below.
            if table is None or (
                table[1] == "DuckLake" and not table[0].endswith(_DUCKLAKE_FOLDER)
            ):
                table_format = self._format(folder)
                table = (folder, table_format) if table_format else None
            self._tables[folder] = table
        return self._tables[folder]

    def _format(self, folder: str) -> str | None:
        names = self._names_in(folder)
        if "_delta_log" in names:
            return DELTA
        if ".hoodie" in names:
            return "Hudi"
        metadata = self._names_in(f"{folder}/metadata") if "metadata" in names else ()
        if any(map(_ICEBERG_METADATA.fullmatch, metadata)):
            return "Iceberg"
        if folder.endswith(_DUCKLAKE_FOLDER) or any(map(_DUCKLAKE_FILE.fullmatch, names)):
            return "DuckLake"
        return None


@dataclass(frozen=True)
class Finder:
    """Finds sources. A database needs a ``table`` or a ``query``.

    A partial download that a folder or a glob holds is left out, and passed to ``on_partial``.
    ``on_refusal`` is given the tables that are not read, and the stores that cannot be listed.
    """

    table: str | None = None
    query: str | None = None
    timeout: float = TIMEOUT_SECONDS
    on_partial: Callable[[Path], object] = lambda _: None
    on_refusal: Callable[[RefusedFileError], object] = _raise

    def find(self, patterns: Iterable[str | Path], root: Path | None = None) -> list[Source]:
        """The sources that the patterns name, in the order given, each once.

        Relative paths start from ``root``, or else from the working folder.
        """
        found: dict[str, Source] = {}
        folders = Folders(_names_in)
        for pattern in patterns:
            try:
                for source in self._matches(os.fspath(pattern), root, folders):
                    is_file = isinstance(source, LocalFile)
                    found.setdefault(
                        os.path.realpath(str(source)) if is_file else source.key, source
                    )
            except RefusedFileError as error:
                self.on_refusal(error)
        return list(found.values())

    def find_some(self, patterns: Sequence[str], refusals: list[RefusedFileError]) -> list[Source]:
        """Like ``find``, but a refusal is added to ``refusals`` unless it leaves no source."""
        sources = replace(self, on_refusal=refusals.append).find(patterns)
        if refusals and not sources:
            raise refusals[0]
        return sources

    def _matches(self, pattern: str, root: Path | None, folders: Folders) -> Sequence[Source]:
        place = located(pattern, root)
        if isinstance(place, Address):
            if self.table or self.query:
                return [self._on_server(place)]
            if POSTGRESQL.match(place.scheme):
                raise RefusedFileError(str(place), f"it is a database. {_NAME_A_TABLE}")
            return self._in_store(place)
        if not (self.table or self.query):
            return self._on_disk(self._globbed(place, root), folders)
        if not glob.has_magic(place) or os.path.lexists(Path(root or "", place)):
            return [FileTable(Path(root or "", place).absolute(), self.table, self.query)]
        return [FileTable(path, self.table, self.query) for path in self._globbed(place, root)]

    def _on_server(self, address: Address) -> Source:
        import fsspec

        if address.scheme in fsspec.available_protocols():
            raise RefusedFileError(
                str(address),
                "a table or a query needs a database server or a local file. Download a "
                "database's file first; for files and Delta tables, leave the table out.",
            )
        return ServerTable(str(address), address, self.table, self.query)

    def _globbed(self, pattern: str, root: Path | None) -> list[Path]:
        if pattern and os.path.lexists(whole := Path(root or "", pattern)):
            names = [str(whole)]
        elif found := sorted(glob.glob(pattern, root_dir=root, recursive=True)):  # noqa: PTH207
            names = [str(p) for name in found if self._is_wanted(p := Path(root or "", name))]
        else:
            shown = Path(root, pattern) if root else pattern
            raise VolbreakError(f"{shown}: no such file or folder, and no file matches it.")
        # Not resolved: the name of a link may be what gives the symbol.
        return [Path(os.path.abspath(name)) for name in names]  # noqa: PTH100

    def _on_disk(self, paths: Sequence[Path], folders: Folders) -> list[Source]:
        files: list[Path] = []
        tables: dict[str, tuple[str, bool]] = {}
        resolved = cache(os.path.realpath)

        def visit(path: Path, above: frozenset[str]) -> None:
            is_folder = path.is_dir()
            real = resolved(str(path if is_folder else path.parent))
            if table := folders.table_at(real):
                _meet(tables, *table, is_whole=is_folder and table[0] == real)
            elif not is_folder:
                files.append(path)
            elif real not in above:  # else a link back to a parent
                for entry in filter(self._is_wanted, _entries(path)):
                    visit(entry, above | {real})

        for path in paths:
            visit(path, frozenset())
        local = [LocalFile(path, key) for key, path in by_key(files).items()]
        return [*self._delta_tables(tables, None), *local]

    def _in_store(self, address: Address) -> list[Source]:
        store = Store(address, self.timeout)
        wanted = store.path.split("/")
        fixed = wanted if store.is_web else [*takewhile(lambda p: not glob.has_magic(p), wanted)]
        with store.failures_named(str(address)):
            listing = Listing(store, "/".join(fixed))
            folders = Folders(listing.names_in)
            files: list[Source] = []
            tables: dict[str, tuple[str, bool]] = {}
            for path, info in listing.files.items():
                parts = path.split("/")
                if not (store.is_web or path == store.path or matches_glob(parts, wanted)):
                    continue
                if table := folders.table_at(path.rpartition("/")[0]):
                    is_whole = matches_glob(table[0].split("/"), wanted)
                    _meet(tables, store.url_of(table[0]), table[1], is_whole)
                elif not any(is_skipped(p) or is_partial_download(p) for p in parts[len(fixed) :]):
                    files.append(RemoteFile(store.url_of(path), address, self.timeout, info))
        if not (files or tables):
            raise SourceError(str(address), "no such file or folder, and no file matches it.")
        return [*self._delta_tables(tables, address), *files]

    def _delta_tables(
        self, tables: Mapping[str, tuple[str, bool]], address: Address | None
    ) -> Iterator[Source]:
        for key, (table_format, is_whole) in tables.items():
            if table_format == DELTA and is_whole:
                yield DeltaTable(key, address)
            else:
                self.on_refusal(RefusedFileError(key, why_refused(table_format)))

    def _is_wanted(self, path: Path) -> bool:
        if is_skipped(path.name):
            return False
        if is_partial_download(path.name):
            self.on_partial(path.absolute())
        return not is_partial_download(path.name)


def located(pattern: str, root: Path | None = None) -> Address | str:
    """A URL's address, or else the local path or glob with its ``~`` and ``${NAME}`` filled in.

    Every source and target passes through here, and either result is safe to show: a mistyped
    address with a password is refused, so that it never becomes a path.
    """
    if is_url(pattern) and not _FILE_URL.match(pattern):
        return Address(pattern)
    if os.path.lexists(Path(root or "", pattern)):
        return pattern
    text = expanded(pattern)
    if prefix := _FILE_URL.match(text):
        text = unquote(text[prefix.end() :])
    elif is_url(text):
        return Address(pattern)
    if without_passwords(text) != text and not _has_match(text, root):
        raise VolbreakError(
            f"{without_passwords(pattern)}: no such file or folder. If it is a database, write "
            "it as a URL, such as postgresql://quant:${PGPASSWORD}@db/market."
        )
    return text if prefix else os.path.expanduser(text)  # noqa: PTH111


def is_missing(pattern: str, root: Path) -> bool:
    """Whether ``pattern`` is a local path or glob that nothing matches."""
    try:
        place = located(pattern, root)
    except SourceError:
        return False  # a run refuses an unset variable, as it does a server that does not answer
    except VolbreakError:
        return True
    return isinstance(place, str) and not _has_match(place, root)


def _has_match(pattern: str, root: Path | None) -> bool:
    matches = glob.iglob(pattern, root_dir=root, recursive=True)  # noqa: PTH207
    return os.path.exists(Path(root or "", pattern)) or any(matches)  # noqa: PTH110


def find_files(
    patterns: Iterable[str | Path], on_partial: Callable[[Path], object] = lambda _: None
) -> list[Path]:
    """The local files among the sources that the patterns name."""
    found = Finder(on_partial=on_partial).find(patterns)
    return [source.path for source in found if isinstance(source, LocalFile)]


def check_paths(patterns: Sequence[str], reading: Mapping[str, Any], timeout: float) -> None:
    """Fail if a path is mistyped, or if nothing that the paths name can be read."""
    table, query = reading.get("table"), reading.get("query")
    if (table or query) and not patterns:
        raise SettingsError("--from-table and --from-query need the database's path or URL.")
    sources = Finder(table, query, timeout).find_some(patterns, [])
    if len(sources) == 1:
        with tempfile.TemporaryDirectory(prefix="volbreak-") as folder:
            _check(sources[0], Query("", Path(folder), timeout))


def _check(source: Source, query: Query) -> None:
    if isinstance(source, DatabaseTable):
        source.check(query.scratch, query.timeout)
    elif isinstance(source, LocalFile) and (engine := engine_of(source.path)):
        tables = FileTable(source.path, "any", None).tables(query)
        raise RefusedFileError(source.path, f"it is a {engine} database. {_NAME_A_TABLE}{tables}")


def recorded_source(
    key: str, storage: str, address: str | None, options: Mapping[str, Any], timeout: float
) -> Source:
    """The source that a home has recorded with these values."""
    if storage == "file":
        return LocalFile(path_of(key), key)
    if storage == "object":
        return RemoteFile(key, Address(address or key), timeout)
    if storage == "delta":
        return DeltaTable(key, Address(address) if address else None)
    table, query = options.get("table"), options.get("query")
    database = key.removesuffix(key_ending(table, query))
    if address:
        return ServerTable(database, Address(address), table, query)
    return FileTable(path_of(database), table, query)


def matches_glob(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    """``*`` stays within a name, ``**`` crosses folders, and a folder stands for all in it."""
    if not pattern or not parts:
        return all(part == "**" for part in pattern)
    if pattern[0] == "**":
        return matches_glob(parts, pattern[1:]) or matches_glob(parts[1:], pattern)
    is_hidden = parts[0].startswith(".") and not pattern[0].startswith(".")
    return not is_hidden and fnmatch(parts[0], pattern[0]) and matches_glob(parts[1:], pattern[1:])


def _meet(tables: dict[str, tuple[str, bool]], key: str, table_format: str, is_whole: bool) -> None:
    """Count a table as whole if any path named all of it, as ``lake/**`` does among its files."""
    tables[key] = table_format, is_whole or tables.get(key, ("", False))[1]


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise VolbreakError(f"{folder}: the folder cannot be listed: {error.strerror}.") from error


def _names_in(folder: str) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208
    except OSError:  # a folder above the files may be closed to this user
        return []


def why_refused(table_format: str) -> str:
    """Why the table's files are not read, and what to do."""
    stale = "Its Parquet files also hold deleted and obsolete rows"
    if table_format == DELTA:
        return f"it is a Delta table, whose files cannot be read alone. {stale}: name this folder."
    article = "an" if table_format == "Iceberg" else "a"
    return (
        f"it is {article} {table_format} table, which volbreak does not read. {stale}. "
        f"{_HOW_TO_READ[table_format]}."
    )
