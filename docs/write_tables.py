"""Rewrites the reference at the end of tables.md from the schema's own comments: `make docs`."""

from pathlib import Path

from volbreak.pipeline.tables import PUBLISHED_TABLES
from volbreak.warehouse.connection import open_in_memory
from volbreak.warehouse.schema import comments, migrate

PAGE = Path(__file__).with_name("tables.md")
MARK = "<!-- From here on, `make docs` writes this page from sql/migrations. -->\n"


def page() -> str:
    lines = [PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK]
    with open_in_memory() as db:
        migrate(db, Path())
        described = comments(db)
        for table in (*PUBLISHED_TABLES, "price_grid", "raw_prices"):
            if described[table, None].startswith("Internal"):
                continue
            lines += [
                f"### `{table}`\n",
                f"{described[table, None]}\n",
                "| Column | Type | Meaning |",
                "|---|---|---|",
            ]
            columns = db.rows(
                "SELECT column_name, data_type, comment FROM duckdb_columns() "
                "WHERE table_name = $table AND comment NOT LIKE 'Internal%' ORDER BY column_index",
                table=table,
            )
            lines += [*(f"| `{name}` | {kind} | {text} |" for name, kind, text in columns), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
