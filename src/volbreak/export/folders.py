"""The tables as ``TABLE.parquet`` in a folder or a bucket.

No store replaces several files at once. So all are first written under other names, and then
renamed one after another. The manifest says that the export is incomplete while that goes on.
"""

import json
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from pathlib import Path

import polars as pl

from volbreak.errors import VolbreakError
from volbreak.export.job import LAST_RUN, Export
from volbreak.sources.address import Address
from volbreak.sources.objects import Store
from volbreak.warehouse.connection import literal

MANIFEST = "_volbreak.json"

_DRAFTS = ".volbreak-draft"


def write_parquet(export: Export, place: Address | Path) -> Iterator[str]:
    from fsspec.implementations.local import LocalFileSystem  # a run with no export is spared this

    store = Store(place, export.timeout) if isinstance(place, Address) else None
    fs, folder = (store.fs, store.path) if store else (LocalFileSystem(), str(place))
    manifest, drafts = f"{folder}/{MANIFEST}", f"{folder}/{_DRAFTS}"
    results, tables, run_id = export.results, export.tables, export.run_id

    def declare(is_complete: bool) -> None:
        listed = sorted({*ours, *tables})
        facts = {"run_id": run_id, "home": export.owner, "complete": is_complete, "tables": listed}
        fs.pipe_file(f"{drafts}/manifest", json.dumps(facts, indent=2).encode())
        rename("manifest", manifest)

    def rename(draft: str, target: str) -> None:
        # A bucket cannot rename, and a file server cannot copy.
        (fs.cp_file if fs.async_impl else fs.mv)(f"{drafts}/{draft}", target)

    with (
        store.failures_named(str(place)) if store else nullcontext(),
        tempfile.TemporaryDirectory(prefix="volbreak-") as scratch,
    ):
        before = json.loads(fs.cat_file(manifest)) if fs.exists(manifest) else {}
        ours, last_run = before.get("tables", []), []
        for table in tables:
            if table not in ours and fs.exists(f"{folder}/{table}.parquet"):
                raise VolbreakError(
                    f"it has a {table}.parquet that volbreak did not write, so nothing was "
                    "changed. Move that file, or choose another folder."
                )
        if fs.exists(f"{folder}/runs.parquet"):
            runs = pl.read_parquet(fs.cat_file(f"{folder}/runs.parquet"))
            last_run = results.rows(LAST_RUN.format("exported"), exported=runs)
        export.check_owner(before.get("home"), last_run)
        if not store or store.address.scheme not in ("s3", "s3a", "gs", "gcs"):  # never a bucket
            fs.makedirs(drafts, exist_ok=True)
        for table in tables:
            file = Path(scratch, table)
            results.run(
                f"COPY {table} TO {literal(file)} "
                f"(FORMAT parquet, KV_METADATA {{volbreak_run_id: {literal(run_id)}}})"
            )
            fs.put_file(str(file), f"{drafts}/{table}")
            file.unlink()
            yield table
        declare(is_complete=False)
        for table in tables:
            rename(table, f"{folder}/{table}.parquet")
        declare(is_complete=True)
        for draft in fs.find(drafts):
            fs.rm_file(draft)
        with suppress(OSError):
            fs.rmdir(drafts)
