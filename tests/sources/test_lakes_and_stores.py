"""Delta tables, the lake tables that are refused, and objects in S3."""

import datetime as dt
import functools
import http.server
import threading
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import volbreak
from support import servers, stores
from support.homes import assert_same_results
from support.markets import DATE, market_rows, save
from volbreak.errors import SourceError
from volbreak.sources.discovery import Finder

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROWS = market_rows(2, end=dt.date(2019, 3, 29), faults=False)
A, B = sorted(set(ROWS["symbol"]))
DOUBLED = ROWS.with_columns(pl.col("price") * 2)
LAKES = {
    "Delta": ("_delta_log/00000000000000000000.json", "day=1/part-0.parquet"),
    "Iceberg": ("metadata/00001-a.metadata.json", "data/day=1/00000-0.parquet"),
    "Hudi": (".hoodie/hoodie.properties", "day=1/a_0-1-0_2024.parquet"),
    "DuckLake": ("ducklake-0199c1f2-7a51-7c1e-8f00-3b1d5a9e0c11.parquet",),
}


def assert_grids_of(home, rows):
    expected = volbreak.read_grids(rows).cast({pl.selectors.array(): pl.List(pl.Float64)})
    assert_frame_equal(home.grids(extremes=True), expected, check_exact=True)


@pytest.mark.parametrize("configuration", [{}, {"delta.enableDeletionVectors": "true"}])
def test_a_run_follows_a_delta_table_s_current_version(home, configuration):
    table = stores.Delta(home.landing / "bars", configuration=configuration)
    for _, month in ROWS.group_by(DATE.dt.month(), maintain_order=True):
        table.append(month)
    home.run()
    assert home.run().files["unchanged"] == 1

    table.delete(f"symbol = '{B}' AND time >= '2019-01-14' AND time < '2019-01-19'")
    assert home.run().n_rows_read < len(ROWS) / 2
    assert_grids_of(home, ROWS.filter((pl.col("symbol") == A) | (DATE.dt.week() != 3)))

    table.append(DOUBLED, mode="overwrite")
    home.run()
    assert_grids_of(home, DOUBLED)


def test_a_delta_table_replaces_its_files_that_were_read_loose(home, tmp_path):
    table, log = stores.Delta(tmp_path / "bars"), tmp_path / "bars" / "_delta_log"
    table.append(ROWS)
    table.append(DOUBLED.filter(symbol=A), mode="overwrite")
    hidden = log.rename(tmp_path / "log")
    home.run(table.path)
    assert home.query("FROM stock_summary").height == 2
    hidden.rename(log)
    home.run(table.path)
    assert_grids_of(home, pl.concat([DOUBLED.filter(symbol=A), ROWS.filter(symbol=B)]))
    assert home.stored("SELECT count(*) FROM raw_prices").item() == len(ROWS)


def refusals_of(pattern):
    refusals = []
    found = Finder(on_refusal=refusals.append).find([pattern])
    return [source.name for source in found], [str(refusal) for refusal in refusals]


def assert_never_loose(root, name):
    data = LAKES[name][-1]
    for inside in ("bars/**/*.parquet", "**/*.parquet", f"bars/{data}", "bars/*", "", "*", "**"):
        found, refusals = refusals_of(f"{root}/{inside}")
        if name == "Delta" and inside in ("", "*", "**"):
            assert (sorted(found), refusals) == (["bars", "loose.parquet"], [])
        else:
            assert found == ([] if inside.startswith("bars") else ["loose.parquet"])
            [refusal] = refusals
            assert refusal.startswith(f"{root}/bars: it is a")
            assert f"{name} table" in refusal


@pytest.mark.parametrize("name", LAKES)
def test_a_lake_table_is_never_read_as_loose_files(tmp_path, name):
    for path in (*(f"bars/{file}" for file in LAKES[name]), "loose.parquet"):
        save(ROWS.head(), tmp_path / path)
    assert_never_loose(tmp_path, name)


@pytest.mark.slow
@pytest.mark.parametrize("name", LAKES)
def test_nor_is_one_in_a_bucket(s3, name):
    bucket = s3.new_bucket()
    for path in (*(f"bars/{file}" for file in LAKES[name]), "loose.parquet"):
        s3.client().put_object(Bucket=bucket, Key=f"lake/{path}", Body=b"x")
    assert_never_loose(f"s3://{bucket}/lake", name)


@pytest.mark.slow
def test_a_listing_of_over_1000_objects_is_whole(s3):
    bucket, client = s3.new_bucket(), s3.client()
    keys = [f"bars/{number // 100}/{number:04}.csv" for number in range(1100)]
    with ThreadPoolExecutor(4) as pool:
        others = ("bars/README.md", "bars/_SUCCESS", "bars/0/", "bars2/a.csv")
        list(pool.map(lambda k: client.put_object(Bucket=bucket, Key=k), [*keys, *others]))
    for pattern in ("bars", "bars/", "bars/*/*.csv"):
        found = Finder().find([f"s3://{bucket}/{pattern}"])
        assert [source.key for source in found] == sorted(f"s3://{bucket}/{key}" for key in keys)


@pytest.mark.slow
def test_an_unchanged_object_is_not_downloaded_again(home, s3):
    store = stores.Objects(s3)
    store.append(ROWS)
    home.configure(store.toml())
    home.run()
    n_first = s3.downloads(store.bucket)
    assert n_first
    assert home.run().files["unchanged"] == 3
    home.reprocess(dt.date(2019, 2, 1))
    assert s3.downloads(store.bucket) == n_first
    store.double("time >= '2019-03-01'")
    assert home.run().files["read"] == 1
    assert s3.downloads(store.bucket) == n_first * 4 / 3


@pytest.mark.slow
def test_an_object_s_folders_give_its_symbol(s3):
    bucket, rows = s3.new_bucket(), ROWS.filter(symbol=A)
    content = rows.drop("symbol").write_csv().encode()
    s3.client().put_object(Bucket=bucket, Key=f"a b/symbol={A}/part [1].csv", Body=content)
    assert_frame_equal(volbreak.read_grids(f"s3://{bucket}"), volbreak.read_grids(rows))
    for missing in (f"s3://{bucket}/*.parquet", f"s3://{bucket}x/bars"):
        with pytest.raises(SourceError, match=r"^s3://b.*no such"):
            volbreak.read_grids(missing)


@pytest.mark.slow
def test_a_store_that_is_down_removes_nothing(home, tmp_path, monkeypatch):
    server = servers.S3(tmp_path / "log")
    try:
        server.use(monkeypatch)
        objects, table = stores.Objects(server), stores.Delta(f"s3://{server.new_bucket()}/bars")
        objects.append(ROWS.filter(symbol=A))
        table.append(ROWS.filter(symbol=B))
        home.configure(objects.toml() + table.toml())
        home.run()
    finally:
        server.stop()
    before = home.results()
    summary = home.run()
    assert ["that the store is up" in refusal for refusal in summary.refused] == [True, True]
    assert_same_results(home.results(), before)
    assert home.reprocess().refused
    assert_same_results(home.results(), before)


def test_a_file_on_a_web_server_is_read(tmp_path, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    rows = ROWS.filter(symbol=A)
    save(rows.drop("symbol"), tmp_path / f"{A}.csv")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            grids = volbreak.read_grids(f"http://127.0.0.1:{server.server_port}/{A}.csv?token=a")
        finally:
            server.shutdown()
    assert_frame_equal(grids, volbreak.read_grids(rows))
