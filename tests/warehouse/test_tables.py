"""A new per-stock table takes a migration and one declaration."""

import duckdb
import pytest

from support.markets import between, market_rows, save
from volbreak.analysis.rows import STOCK_TABLES
from volbreak.warehouse import schema, tables

MIGRATION = """
-- One row per stock.
CREATE TABLE lengths (
    symbol VARCHAR NOT NULL,  -- The stock
    n_days INTEGER NOT NULL  -- Its valid days
);
"""


def test_an_existing_home_fills_a_new_table_on_its_next_run(home, monkeypatch):
    rows = between(market_rows(2, faults=False), "2019-01-01", "2019-01-31")
    home.run(save(rows, home.root / "january.parquet"))

    migrations = schema._migrations() | {schema.latest_version() + 1: MIGRATION}
    monkeypatch.setattr(schema, "_migrations", lambda: migrations)
    monkeypatch.setitem(tables.PUBLISHED_TABLES, "lengths", "symbol")
    monkeypatch.setitem(STOCK_TABLES, "lengths", lambda s: [{"n_days": len(s.dates)}])
    home.run()
    assert home.query("FROM lengths").rows() == [("SIMAAA", 21), ("SIMAAB", 21)]

    monkeypatch.setitem(STOCK_TABLES, "lengths", lambda _: [{"n_days": 1, "misspelt": 2}])
    with pytest.raises(duckdb.BinderException, match="misspelt"):
        home.run(alpha=0.01)
