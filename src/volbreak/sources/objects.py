"""Files in S3, and in whatever else fsspec serves."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from volbreak.errors import SourceError, VolbreakError
from volbreak.sources.address import Address, driver
from volbreak.sources.base import Source

Info = Mapping[str, Any]
S3 = ("s3", "s3a")

# The names under which stores give a file's hash or the time of its last change.
_VERSIONS = ("ETag", "etag", "md5Hash", "Last-Modified", "last_modified", "mtime", "modify")
_CONNECT_SECONDS = 10
_SSH = ("sftp", "ssh")


class Store:
    """The file system that serves ``address``. ``path`` is the address's path within it."""

    def __init__(self, address: Address, timeout: float) -> None:
        self.address = address
        with self.failures_named(str(address)):
            self.fs, path = _connect(address, timeout)
        self.is_web = address.scheme in ("http", "https")
        self.path: str = path if self.is_web else path.rstrip("/")
        # A store's paths start with what it makes of the host: a bucket, a container or nothing.
        scheme, _, rest = str(address).partition("://")
        host, _, below = f"{rest.rstrip('/')}/".partition("/")
        self._host, self._root = f"{scheme}://{host}/", f"{self.path}/".removesuffix(below)

    def url_of(self, path: str) -> str:
        """The URL of a path in this store, with no password."""
        if self.is_web:
            return str(self.address)
        return (self._host + f"{path}/".removeprefix(self._root)).removesuffix("/")

    def path_of(self, url: str) -> str:
        return self.path if self.is_web else self._root + url.removeprefix(self._host)

    @contextmanager
    def failures_named(self, url: str) -> Iterator[None]:
        try:
            yield
        except VolbreakError:
            raise
        except ImportError as error:  # fsspec's message names the package
            cause = f"{self.address.cause_of(error)}. Use `pip install` for that."
            raise SourceError(url, cause) from None
        except FileNotFoundError:
            raise SourceError(url, "no such bucket, folder or file. Check the URL.") from None
        except Exception as error:  # each store has its own classes
            cause = self.address.cause_of(error)
            fix = "Check the URL and the credentials, and that the store is up"
            raise SourceError(url, f"the store failed: {cause}. {fix}.") from None


def _connect(address: Address, timeout: float) -> tuple[Any, str]:
    """The file system, which remembers no listing, and the address's path within it."""
    import fsspec

    url, seconds = address.with_password(), min(timeout, _CONNECT_SECONDS)
    options: dict[str, Any] = {}
    if address.scheme in S3:
        driver("s3fs", address)
        options["config_kwargs"] = {"connect_timeout": seconds, "read_timeout": 2 * seconds}
    kind = fsspec.get_filesystem_class(address.scheme)
    if kind.async_impl:
        options["use_listings_cache"] = False
    elif password := urlsplit(url).password:
        # A file server's class hands its client every option, and a URL's password still escaped.
        url, options["password"] = url.replace(f":{password}@", "@", 1), unquote(password)
    if address.scheme in _SSH:
        options["timeout"] = seconds
    fs, path = fsspec.url_to_fs(url, **options)
    if address.scheme in _SSH:
        if fs.ftp.get_channel().closed:  # fsspec keeps a connection that the server has ended
            kind.clear_instance_cache()
            fs, path = fsspec.url_to_fs(url, **options)
        fs.ftp.get_channel().settimeout(timeout)
    elif address.scheme in S3:
        fs.retries = 3  # of a timeout, on top of botocore's five tries of any failed request
    elif not kind.async_impl:
        fs.invalidate_cache()
    return fs, path


class Listing:
    """All the files under a folder of a store, from one paged listing."""

    def __init__(self, store: Store, root: str) -> None:
        self._store, self._root = store, root
        found = {root: store.fs.info(root)} if store.is_web else store.fs.find(root, detail=True)
        self.files: dict[str, Info] = {
            path: info
            for path, info in sorted(found.items())
            if info.get("type") != "directory" and not path.endswith("/")
        }
        self._names: dict[str, set[str]] = defaultdict(set)
        for path in found:
            while "/" in path:
                path, _, name = path.rpartition("/")
                self._names[path].add(name)

    def names_in(self, folder: str) -> set[str]:
        """Above the root, only those of its names that mark a lake table are sure to be there."""
        if f"{folder}/".startswith(f"{self._root}/") or self._store.is_web:
            return self._names[folder]
        fs, names = self._store.fs, set(self._names[folder])
        try:
            if folder.endswith("/metadata"):
                return {path.rpartition("/")[2] for path in fs.ls(folder, detail=False)}
            markers = ("_delta_log", ".hoodie", "metadata")
            return names | {name for name in markers if fs.exists(f"{folder}/{name}")}
        except (PermissionError, FileNotFoundError):  # one may be allowed a prefix alone
            return names


class RemoteFile(Source):
    """The object ``key`` in the store of ``address``. ``info`` is its entry in a listing."""

    storage = "object"
    address: Address

    def __init__(self, key: str, address: Address, timeout: float, info: Info | None = None):
        self.key, self.address, self._timeout, self._listed = key, address, timeout, info

    @property
    def size(self) -> int:
        return int((self._listed or {}).get("size") or 0)

    def signature(self) -> str | None:
        """Raises ``SourceError`` if the store fails, which is not the same as a deleted object."""
        if self._info is None:
            return None
        # Where a store gives neither hash nor time, only the content can tell.
        version = next(filter(None, map(self._info.get, _VERSIONS)), None) or time.time_ns()
        return f"{self._info.get('size')}:{version}"

    @contextmanager
    def opened(self, scratch: Path, timeout: float) -> Iterator[Path]:
        """A copy under the same folders, which may give its symbol or date."""
        store = Store(self.address, timeout)
        names = self.key.partition("://")[2].split("/")
        names[-1] = names[-1].partition("?")[0] if store.is_web else names[-1]
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            copy = Path(folder, *(name for name in names if name.strip(".")))
            with store.failures_named(self.key):
                copy.parent.mkdir(parents=True, exist_ok=True)
                store.fs.get_file(store.path_of(self.key), str(copy))
            yield copy

    @cached_property
    def _info(self) -> Info | None:
        if self._listed is None:
            store = Store(self.address, self._timeout)
            with store.failures_named(self.key):
                try:
                    self._listed = store.fs.info(store.path_of(self.key))
                except FileNotFoundError:
                    return None
        return self._listed
