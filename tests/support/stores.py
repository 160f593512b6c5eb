"""The same rows in each kind of source, changed as that source's users would change them."""

import io
import json
import sqlite3
from contextlib import closing

import deltalake
import duckdb
import polars as pl

from support.markets import DATE


class Store:
    """``path`` and ``reading`` name the rows. ``delete`` and ``double`` take a SQL condition."""

    path: str
    reading = {"table": "bars"}  # noqa: RUF012

    def toml(self, **more):
        entries = {"path": self.path, **self.reading, **more}
        return "[[sources]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in entries.items())

    def delete(self, condition):
        self.sql(f"DELETE FROM bars WHERE {condition}")

    def double(self, condition):
        self.sql(f"UPDATE bars SET price = price * 2 WHERE {condition}")


class DuckDB(Store):
    def __init__(self, folder):
        self.path = str(folder / "market.duckdb")

    def append(self, rows):
        self.sql("CREATE TABLE IF NOT EXISTS bars AS FROM rows LIMIT 0", rows)
        self.sql("INSERT INTO bars FROM rows", rows)

    def replace(self, rows):
        self.sql("CREATE OR REPLACE TABLE bars AS FROM rows", rows)

    def sql(self, statement, rows=None):
        with duckdb.connect(self.path) as connection:
            connection.execute("SET TimeZone = 'UTC'")
            if rows is not None:
                connection.register("rows", rows.to_arrow())
            connection.execute(statement)


class SQLite(Store):
    """Times are text, and a price such as 12.00 is stored as an integer."""

    def __init__(self, folder):
        self.path = self._file = str(folder / "market.sqlite")
        self.sql("CREATE TABLE bars (symbol TEXT, time TEXT, price NUMERIC)")

    def append(self, rows):
        rows = rows.with_columns(pl.col("time").dt.to_string("%Y-%m-%d %H:%M:%SZ"))
        with closing(sqlite3.connect(self._file)) as connection, connection:
            connection.executemany("INSERT INTO bars VALUES (?, ?, ?)", rows.iter_rows())

    def sql(self, statement):
        with closing(sqlite3.connect(self._file)) as connection, connection:
            connection.execute(statement)


class PostgreSQL(Store):
    def __init__(self, server):
        self.server, self.database = server, server.new_database()
        self.path = server.url(self.database, "${BARS_PASSWORD}")
        self.sql("CREATE TABLE bars (symbol varchar(8), time timestamptz, price numeric(12, 4))")

    def append(self, rows):
        rows = rows.with_columns(pl.col("time").dt.cast_time_unit("us"), pl.col("symbol").cast(str))
        with self.server.connect(self.database) as connection, connection.cursor() as cursor:
            cursor.adbc_ingest("new", rows.to_arrow(), temporary=True)
            cursor.execute("INSERT INTO bars SELECT * FROM new")

    def sql(self, statement):
        return self.server.sql(self.database, statement)


class Delta(Store):
    reading = {}  # noqa: RUF012

    def __init__(self, path, **options):
        self.path, self._options = str(path), options
        self._storage = {"allow_http": "true"} if "://" in self.path else None

    def append(self, rows, mode="append"):
        rows = rows.with_columns(pl.col("time").dt.cast_time_unit("us"), pl.col("symbol").cast(str))
        deltalake.write_deltalake(
            self.path, rows.to_arrow(), mode=mode, storage_options=self._storage, **self._options
        )

    def replace(self, rows):
        self.append(rows, mode="overwrite")

    def table(self):
        return deltalake.DeltaTable(self.path, storage_options=self._storage)

    def delete(self, condition):
        self.table().delete(condition)

    def double(self, condition):
        self.table().update({"price": "price * 2"}, predicate=condition)


class Objects(Store):
    """A Parquet object for each month."""

    reading = {}  # noqa: RUF012

    def __init__(self, server):
        self.client, self.bucket = server.client(), server.new_bucket()
        self.path = f"s3://{self.bucket}/bars/*.parquet"
        self._rows, self._months = None, {}

    def append(self, rows):
        self._put(rows if self._rows is None else pl.concat([self._rows, rows]))

    def delete(self, condition):
        self._put(self._rows.filter(~self._where(condition)))

    def double(self, condition):
        factor = 1 + self._where(condition).cast(pl.Int8)
        self._put(self._rows.with_columns(pl.col("price") * factor))

    def _where(self, condition):
        as_text = self._rows.with_columns(pl.col("time").dt.to_string("%Y-%m-%d %H:%M:%S"))
        return as_text.select(pl.sql_expr(condition)).to_series()

    def _put(self, rows):
        self._rows = rows
        for (month,), part in rows.group_by(DATE.dt.to_string("%Y-%m")):
            if month not in self._months or not self._months[month].equals(part):
                self._months[month] = part
                part.write_parquet(content := io.BytesIO())
                key = f"bars/{month}.parquet"
                self.client.put_object(Bucket=self.bucket, Key=key, Body=content.getvalue())
