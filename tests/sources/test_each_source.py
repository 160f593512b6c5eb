"""Whatever the source, and however it came to its rows, the results are those of one file."""

import datetime as dt
import json

import polars as pl
import pytest
from click.testing import CliRunner
from polars.testing import assert_frame_equal

import volbreak
from support import stores
from support.homes import TestHome, assert_rows_add_up, assert_same_results
from support.markets import DATE, market_rows, save
from volbreak.cli import main
from volbreak.flows.rebuild import rebuild

ROWS = market_rows(3, end=dt.date(2019, 6, 28))
LAST_DAY = dt.date(2019, 6, 28)
KEPT, CORRECTED, DELETED = sorted(set(ROWS["symbol"]))
ON_SERVERS = ("postgresql", "s3", "delta on s3")


@pytest.fixture(
    params=[
        *("duckdb", "sqlite", "delta"),
        *(pytest.param(name, marks=pytest.mark.slow) for name in ON_SERVERS),
    ]
)
def store(request, tmp_path):
    need = request.getfixturevalue
    return {
        "duckdb": lambda: stores.DuckDB(tmp_path),
        "sqlite": lambda: stores.SQLite(tmp_path),
        "delta": lambda: stores.Delta(tmp_path / "bars", partition_by="symbol"),
        "postgresql": lambda: need("postgres"),
        "s3": lambda: stores.Objects(need("s3")),
        "delta on s3": lambda: stores.Delta(f"s3://{need('s3').new_bucket()}/lake/bars"),
    }[request.param]()


@pytest.fixture(scope="module")
def one_load(tmp_path_factory):
    """The results of a file with the rows before and after the corrections."""
    is_corrected = (pl.col("symbol") == CORRECTED) & (DATE.dt.month() == 2)
    corrected = ROWS.filter(pl.col("symbol") != DELETED).with_columns(
        pl.col("price") * (1 + is_corrected.cast(pl.Int8))
    )
    found = {}
    for name, rows in {"before": ROWS, "after": corrected}.items():
        home = TestHome(tmp_path_factory.mktemp(name))
        home.run(save(rows, home.root / "all.parquet"))
        found[name] = home.results(), home.grids()
    return found


def assert_as(home, expected):
    assert_same_results(home.results(), expected[0])
    assert_frame_equal(home.grids(), expected[1], check_exact=True)
    assert_rows_add_up(home)


def test_a_source_that_grows_and_is_corrected_gives_the_tables_of_one_load(home, store, one_load):
    store.append(ROWS.filter(DATE < LAST_DAY))
    home.configure(store.toml())
    assert not home.run().refused

    store.append(ROWS.filter(DATE == LAST_DAY))
    night = home.run()
    assert 0 < night.n_rows_read < len(ROWS) / 5
    assert_as(home, one_load["before"])

    store.double(f"symbol = '{CORRECTED}' AND time >= '2019-02-01' AND time < '2019-03-01'")
    store.delete(f"symbol = '{DELETED}'")
    home.reprocess(dt.date(2019, 2, 1), dt.date(2019, 2, 28), allow_shrink=True)
    in_february = pl.col("date").dt.month() == 2
    for when, where in (("after", in_february), ("before", ~in_february)):
        assert_frame_equal(home.grids().filter(where), one_load[when][1].filter(where))
    home.reprocess(symbols=[DELETED], allow_shrink=True)
    assert_as(home, one_load["after"])

    home.configure("")  # the published results alone must lead back to the source
    (home.root / "warehouse.duckdb").unlink()
    rebuild.fn(str(home.root))
    assert_as(home, one_load["after"])

    home.withdraw(store.path)
    assert home.query("FROM stock_summary").is_empty()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_detect_inspect_and_find_changes_read_it(store, one_load):
    store.append(ROWS)
    expected = one_load["before"][0]["stock_summary"]
    found = volbreak.find_changes(store.path, **store.reading)
    assert_frame_equal(found.stock_summary, expected)

    flags = [store.path, "--json", *(["--from-table", "bars"] if store.reading else [])]
    detected = json.loads(CliRunner().invoke(main, ["detect", *flags]).stdout)
    assert [stock["n_days"] for stock in detected] == expected["n_days"].to_list()
    inspected = json.loads(CliRunner().invoke(main, ["inspect", *flags]).stdout)
    assert sum(report["rows_read"] for report in inspected) == len(ROWS)
    assert all(report["path"].count("://") == store.path.count("://") for report in inspected)
