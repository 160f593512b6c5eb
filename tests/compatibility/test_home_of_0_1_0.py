"""A home written by version 0.1.0 opens whole, and goes on as if this version had loaded it."""

import datetime as dt
import json
import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.homes import assert_rows_add_up, assert_same_results

RELEASE = "release_0_1_0"
WRITTEN_IN = "/tmp/volbreak-0.1.0/home"
STORED = {
    "price_grid": "* EXCLUDE (block)",
    "raw_prices": "*",
    "sources": "*",
    "runs": "*",
    "change_log": "*",
    "check_results": "*",
}


@pytest.fixture(scope="module")
def released(unpack_release):
    """A copy that only plain DuckDB reads."""
    return unpack_release(RELEASE)


def assert_kept(before, after, **tolerance):
    """``after`` has the rows and columns of ``before``, and perhaps more columns."""
    assert before.height
    assert_frame_equal(after.select(before.columns), before, **tolerance or {"check_exact": True})


def in_order(table, columns="*"):
    return f"SELECT {columns} FROM {table} ORDER BY ALL"


def test_the_fixture_is_what_its_note_says(released):
    sources = released.query("SELECT parse_filename(path), status, options FROM sources")
    assert {name: (status, json.loads(options)) for name, status, options in sources.rows()} == {
        "CORE.csv": ("ok", {"timezone": "UTC", "stamp": "end"}),
        "market.csv": ("ok", {}),
        "mistake.csv": ("withdrawn", {}),
        "refused.csv": ("refused", {}),
        "trades.csv": ("ok", {}),
    }
    assert released.stored("SELECT max(version) FROM schema_version").item() == 2
    assert set(released.query("FROM runs")["version"]) == {"0.1.0"}
    assert {"appeared", "vanished"} <= set(released.query("FROM change_log")["event"])


def test_the_upgrade_keeps_all_that_was_stored(released, migrate_release):
    home = migrate_release(RELEASE)
    settings = json.loads(home.stored("SELECT arg_max(settings, run_id) FROM runs").item())
    assert (settings["minutes"], settings["session_minutes"]) == (15, 390)
    assert home.stored("SELECT max(version) FROM schema_version").item() > 2
    for table, columns in STORED.items():
        before = released.stored(in_order(table, columns))
        after = home.stored(in_order(table, ", ".join(f'"{name}"' for name in before.columns)))
        if "path" in after:
            # A home that has moved records its files at their new place.
            moved = pl.col("path").str.replace(WRITTEN_IN, str(home.root), literal=True)
            before, after = (rows.with_columns(moved).sort(pl.all()) for rows in (before, after))
        assert_kept(before, after.head(-1) if table == "runs" else after)


def test_the_home_takes_another_day_and_gives_the_results_of_one_load(released, unpack_release):
    home = unpack_release(RELEASE)
    home.run()
    # The release left this day out for one bad print, which cleaning now drops.
    is_repaired = (pl.col("symbol") == "BOLT") & (pl.col("date") == dt.date(2019, 1, 17))
    assert_kept(released.grids(), home.grids().filter(~is_repaired))
    for table in ("stock_summary", "change_points", "regimes", "excluded_days"):
        others = f"FROM {table} WHERE symbol <> 'BOLT'"
        before = released.query(others).drop("q_value", strict=False)
        assert_kept(before, home.query(others), rel_tol=1e-9)
    assert_kept(released.query("FROM change_log"), home.query("FROM change_log"))

    shutil.copytree(home.root.with_name("next_day"), home.landing, dirs_exist_ok=True)
    home.run()
    counts = home.query("SELECT n_files_read, n_files_refused FROM runs ORDER BY run_id").tail(2)
    assert counts.rows() == [(0, 0), (2, 0)]
    last_day = home.grids().filter(pl.col("date") == dt.date(2019, 8, 1))
    assert last_day["symbol"].to_list() == ["ACME", "BOLT", "CORE"]
    assert_rows_add_up(home)
    assert_kept(released.query("FROM runs"), home.query("FROM runs").head(-2))

    fresh = home.beside("fresh")
    shutil.copy(home.root / "symbols.csv", fresh.root)
    fresh.configure(
        (home.root / "volbreak.toml").read_text()
        + '[[sources]]\npath = "../home/landing/CORE.csv"\ntimezone = "UTC"\nstamp = "end"\n'
        + '[[sources]]\npath = "../home/landing/market*.csv"\n'
        + '[[sources]]\npath = "../trades.csv"\n'
    )
    fresh.run(minutes=15)
    assert_frame_equal(home.grids(), fresh.grids(), check_exact=True)
    assert_same_results(home.results(), fresh.results())
