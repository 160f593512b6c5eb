"""Delta tables, at their current version."""

import datetime as dt
import os
from collections.abc import Generator, Iterable, Iterator
from functools import cached_property
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import polars as pl
import pyarrow as pa

from volbreak.errors import SourceError
from volbreak.settings import TIMEOUT_SECONDS
from volbreak.sources.address import Address, cause_in, driver
from volbreak.sources.objects import S3, Store
from volbreak.sources.tables import FETCH_ROWS, Query, Table, TimeColumn, from_arrow

# A machine's role expires within a long read, so deltalake is left to fetch and renew it.
_RENEWED = ("iam-role", "container-role", "assume-role-with-web-identity")
_ONE_STREAM = {
    # Several would give trades of one instant in another order each time.
    "datafusion.execution.target_partitions": "1",
    "datafusion.execution.batch_size": str(FETCH_ROWS),
}


class DeltaTable(Table):
    """The table in the folder or at the URL ``key``, at the version that it has when first used."""

    storage = "delta"
    relation = "prices"

    def __init__(self, key: str, address: Address | None = None) -> None:
        self.key, self.address, self.label = key, address, Path(key).name

    def signature(self) -> str:
        return f"{self._current.metadata().id}:{self._current.version()}"

    def answer(self, query: Query) -> Generator[pl.DataFrame, None, None]:
        engine = driver("deltalake", self).QueryBuilder(_ONE_STREAM)
        batches = engine.register(self.relation, self._current).execute(query.sql)
        frames = map(from_arrow, pa.RecordBatchReader.from_stream(batches))
        yield from _oldest_first(frames, query.scratch)

    def changed_dates(self, since: str, time: TimeColumn) -> tuple[dt.date, dt.date] | None:
        """The dates of the data files that were added or removed since, by the table's log."""
        table_id, _, version = since.partition(":")
        if table_id != self._current.metadata().id:
            return None
        try:
            versions = [self._current, self._load(int(version))]
            if len({table.schema().to_json() for table in versions}) > 1:
                return None
            differing = pl.concat(_data_files(table, time.name) for table in versions)
            differing = differing.filter(~differing.is_duplicated())
            first, last = differing["first"].min(), differing["last"].max()
            if differing["first"].has_nulls() or differing["last"].has_nulls() or first is None:
                return None
            return time.date_of(first) - dt.timedelta(1), time.date_of(last) + dt.timedelta(1)
        except (SourceError, ValueError, pl.exceptions.PolarsError):
            return None  # the log no longer has that version, or keeps no times

    @cached_property
    def _current(self) -> Any:
        return self._load(None)

    def _load(self, version: int | None) -> Any:
        library = driver("deltalake", self)
        try:
            return library.DeltaTable(self.key, version, _storage_options(self.address))
        except Exception as error:
            cause = self.address.cause_of(error) if self.address else cause_in(error)
            raise SourceError(self.key, f"the Delta table cannot be opened: {cause}.") from None


def _oldest_first(frames: Iterable[pl.DataFrame], scratch: Path) -> Iterator[pl.DataFrame]:
    """deltalake scans the newest commit first, but a correction must come after its old row.

    So the frames wait on disk. None has rows of two data files, and a full one's file goes on.
    """
    sizes: list[list[tuple[int, int]]] = [[]]
    with TemporaryFile(dir=scratch if scratch.is_dir() else None) as spill:
        for frame in frames:
            content = frame.write_ipc(None, compression="lz4").getvalue()
            sizes[-1].append((spill.tell(), spill.write(content)))
            if frame.height < FETCH_ROWS:
                sizes.append([])
            yield frame.clear()  # a source that is silent for long is given up on
        for start, size in chain.from_iterable(reversed(sizes)):
            spill.seek(start)
            yield pl.read_ipc(spill.read(size))


def _data_files(table: Any, time: str) -> pl.DataFrame:
    """A row for each data file, which differs once rows of the file are marked as deleted."""
    files = pl.DataFrame(pa.table(table.get_add_actions(flatten=True)))
    bounds = [f"partition.{time}"] * 2 if f"partition.{time}" in files else None
    first, last = (files[name] for name in bounds or (f"min.{time}", f"max.{time}"))
    marks = [name for name in files.columns if name.startswith("deletion_vector")]
    deleted = pl.concat_str(pl.lit(""), *map(pl.col, marks), ignore_nulls=True)
    return files.select("path", deleted=deleted, first=first, last=last)


def _storage_options(address: Address | None) -> dict[str, str]:
    """What makes deltalake reach S3 as s3fs does. By itself it reads few of AWS's settings."""
    options = {"max_retries": "3"} if address else {}
    if not address or address.scheme not in S3:
        return options
    from fsspec.asyn import sync

    fs = Store(address, TIMEOUT_SECONDS).fs
    endpoint = fs.connect().meta.endpoint_url
    if not endpoint.endswith(".amazonaws.com") or ".vpce." in endpoint:
        options["aws_endpoint_url"] = endpoint
        options["allow_http"] = str(endpoint.startswith("http://")).lower()
    if region := os.environ.get("AWS_REGION") or fs.session.get_config_variable("region"):
        options["aws_region"] = region
    if fs.anon:
        return options | {"aws_skip_signature": "true"}
    found = sync(fs.loop, fs.session.get_credentials)
    if found is None:
        raise PermissionError("there are no AWS credentials. Set AWS_PROFILE, or the keys")
    if found.method not in _RENEWED:
        keys = sync(fs.loop, found.get_frozen_credentials)
        options |= {"aws_access_key_id": keys.access_key, "aws_secret_access_key": keys.secret_key}
        options |= {"aws_session_token": keys.token} if keys.token else {}
    return options
