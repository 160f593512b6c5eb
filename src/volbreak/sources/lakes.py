"""Recognise the folder of a lake table, whose Parquet files hold deleted and obsolete rows too."""

import os
import re
from collections.abc import Callable, Collection

DELTA = "Delta"

_ICEBERG_METADATA = re.compile(r".*\.metadata\.json(\.gz)?|version-hint\.text")
_DUCKLAKE_FILE = re.compile(r"ducklake-.+\.parquet")
_DUCKLAKE_FOLDER = ".ducklake.files"
_HOW_TO_READ = {
    "Iceberg": "Write its current rows to Parquet, as with polars.scan_iceberg(…).sink_parquet(…)",
    "Hudi": "Write its current rows to Parquet or Delta with Spark or hudi-rs",
    "DuckLake": "Attach it in DuckDB, and COPY its table to Parquet or into a DuckDB file",
}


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
