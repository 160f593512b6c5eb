"""500 stocks of 2,500 days from PostgreSQL on this machine, against Parquet; then one more day."""

import os
from pathlib import Path

import polars as pl

from benchmarks.duckdb_table import FLAGS, N_STOCKS, NEXT_DAY, show_load, show_one_more_day
from benchmarks.markets import first_load, market
from benchmarks.measure import show
from tests.support.servers import PASSWORD, Postgres


def run(folder: Path, repeats: int) -> None:
    prices, n_rows = market(folder, N_STOCKS)
    os.environ["BARS_PASSWORD"] = PASSWORD
    server = Postgres()
    try:
        _fill(server, prices)
        url = server.url("postgres", "${BARS_PASSWORD}")
        files, table = [], []
        for _ in range(repeats):
            files.append(first_load(prices, folder))
            table.append(first_load(url, folder, *FLAGS))
        seconds = show_load(f"Parquet files, {n_rows:,} rows", files)
        show("  against the files", f"{show_load('the table', table) / seconds:.3g} x")
        server.sql("postgres", NEXT_DAY)
        show_one_more_day(url, folder, n_rows)
    finally:
        server.remove()


def _fill(server: Postgres, prices: Path) -> None:
    server.sql(
        "postgres", "CREATE UNLOGGED TABLE bars (symbol text, time timestamptz, price float8)"
    )
    types = {"symbol": pl.String, "time": pl.Datetime("us", "UTC")}
    with server.connect("postgres") as connection, connection.cursor() as cursor:
        for file in sorted(prices.iterdir()):
            cursor.adbc_ingest("bars", pl.read_parquet(file).cast(types).to_arrow(), mode="append")
    server.sql("postgres", "CREATE INDEX ON bars USING brin (time) WITH (pages_per_range = 16)")
    server.sql("postgres", "VACUUM ANALYZE bars")
