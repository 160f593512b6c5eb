"""The tables as ``TABLE.parquet`` in a folder or a bucket.

No store replaces several files at once. So all are first written under other names, and then
renamed one after another. The manifest says that the export is incomplete while that goes on.
"""

import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

from volbreak.errors import VolbreakError
from volbreak.sources.address import Address
from volbreak.sources.objects import Store
from volbreak.warehouse.connection import Database, literal

MANIFEST = "_volbreak.json"

_DRAFTS = ".volbreak-draft"


def write_parquet(
    results: Database, tables: Sequence[str], place: Address | Path, timeout: float
) -> Iterator[str]:
    from fsspec.implementations.local import LocalFileSystem  # a run with no export is spared this

    store = Store(place, timeout) if isinstance(place, Address) else None
    fs, folder = (store.fs, store.path) if store else (LocalFileSystem(), str(place))
    manifest, drafts = f"{folder}/{MANIFEST}", f"{folder}/{_DRAFTS}"
    run_id = results.value("SELECT max(run_id) FROM runs")

    def declare(is_complete: bool) -> None:
        facts = {"run_id": run_id, "complete": is_complete, "tables": sorted({*ours, *tables})}
        fs.pipe_file(f"{drafts}/manifest", json.dumps(facts, indent=2).encode())
        rename("manifest", manifest)

    def rename(draft: str, target: str) -> None:
        (fs.cp_file if store else fs.mv)(f"{drafts}/{draft}", target)

    with (
        store.failures_named(str(place)) if store else nullcontext(),
        tempfile.TemporaryDirectory(prefix="volbreak-") as scratch,
    ):
        ours = json.loads(fs.cat_file(manifest))["tables"] if fs.exists(manifest) else []
        for table in tables:
            if table not in ours and fs.exists(f"{folder}/{table}.parquet"):
                raise VolbreakError(
                    f"it has a {table}.parquet that volbreak did not write, so nothing was "
                    "changed. Move that file, or choose another folder."
                )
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
