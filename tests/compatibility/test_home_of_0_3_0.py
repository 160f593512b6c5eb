"""A home written by version 0.3.0 keeps what its table no longer has, and goes on exporting."""

import datetime as dt
import json
import shutil

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.homes import assert_rows_add_up, assert_same_results

RELEASE = "release_0_3_0"
HISTORY = ("runs", "change_log", "change_history", "news", "check_results")
STORED = (*HISTORY, "price_grid", "raw_prices", "change_points", "forecasts", "missing_data")
REMOVED = [("BOLT", dt.date(2019, 7, 31), "removed")]
NEXT_DAY = dt.date(2019, 8, 1)


@pytest.fixture(scope="module")
def released(unpack_release):
    """A copy that only plain DuckDB reads."""
    return unpack_release(RELEASE)


@pytest.fixture(scope="module")
def upgraded(unpack_release):
    """A copy after one run of this version, and then one with the next day and the removed one."""
    home = unpack_release(RELEASE)
    home.first_notes = home.run().sentences()
    home.first_grids, home.first_removed = home.grids(), removed_days(home)

    next_day = home.root.with_name("next_day")
    shutil.copy(next_day / "files.parquet", home.landing)
    shutil.copy(home.root.with_name("removed.parquet"), home.landing)
    pl.read_parquet(next_day / "delta.parquet").write_delta(home.root / "lake", mode="append")
    with duckdb.connect(home.root / "vendor.duckdb") as vendor:
        vendor.read_parquet(str(next_day / "table.parquet")).insert_into("bars")
    home.second_notes = home.run().sentences()
    return home


def removed_days(home):
    return home.query(
        "SELECT symbol, date, problem FROM missing_data WHERE problem = 'removed'"
    ).rows()


def assert_has_rows(after, before):
    assert before.height
    assert set(before.rows()) <= set(after.select(before.columns).rows())


def test_the_fixture_is_what_its_note_says(released):
    assert released.stored("SELECT max(version) FROM schema_version").item() == 12
    assert set(released.query("FROM runs")["version"]) == {"0.3.0"}
    assert set(released.query("FROM sources")["storage"]) == {"file", "database", "delta"}
    assert released.query("SELECT symbol, event FROM news").rows() == [("DUNE", "confirmed")]
    assert released.query("FROM forecasts").height == 7 * 26
    assert removed_days(released) == REMOVED
    assert released.query("SELECT count(*) FROM bars", "vendor.duckdb").item() == 4 * 20 * 26
    assert released.grids().filter(symbol="DUNE").height > 140


def test_the_upgrade_keeps_all_that_was_stored(released, migrate_release):
    home = migrate_release(RELEASE)
    for table in STORED:
        before = released.stored(f"FROM {table} ORDER BY ALL")
        columns = ", ".join(f'"{name}"' for name in before.columns)
        after = home.stored(f"SELECT {columns} FROM {table} ORDER BY ALL")
        if "path" in after:  # the home has moved
            before, after = before.drop("path"), after.drop("path")
        assert before.height
        assert_frame_equal(after.head(-1) if table == "runs" else after, before, check_exact=True)


def test_the_first_run_changes_no_day(released, upgraded):
    assert_frame_equal(upgraded.first_grids, released.grids(), check_exact=True)


def test_the_removed_day_is_listed_until_it_is_healed(upgraded):
    assert (upgraded.first_removed, removed_days(upgraded)) == (REMOVED, [])


@pytest.mark.parametrize("table", HISTORY)
def test_the_history_stays_published(released, upgraded, table):
    # A later run closes the versions of a change that were current.
    before = released.query(f"FROM {table}").drop("valid_until", strict=False)
    assert_has_rows(upgraded.query(f"FROM {table}"), before)


def test_the_planted_changes_keep_their_ids_and_are_no_news(released, upgraded):
    before = released.query("SELECT symbol, change_id, first_seen FROM change_points")
    assert before["symbol"].to_list() == ["ACME", "DUNE"]
    assert_has_rows(upgraded.query("FROM change_points"), before)
    assert upgraded.query("FROM news").height == released.query("FROM news").height


def test_the_results_are_those_of_one_load(upgraded):
    assert (
        upgraded.query("SELECT DISTINCT symbol, as_of FROM forecasts")["as_of"].to_list()
        == [NEXT_DAY] * 7
    )
    assert upgraded.query("SELECT sum(n_files_refused) FROM runs").item() == 0
    assert_rows_add_up(upgraded)

    fresh = upgraded.beside("fresh")
    fresh.run(fresh.root.with_name("everything.parquet"), method="scan", minutes=15, min_days=30)
    assert_frame_equal(upgraded.grids(), fresh.grids(), check_exact=True)
    assert_same_results(upgraded.results(), fresh.results())


def test_the_home_goes_on_exporting_to_its_targets(upgraded):
    run_id = upgraded.query("SELECT max(run_id) FROM runs").item()
    folder = upgraded.root.with_name("exported")
    manifest = json.loads((folder / "_volbreak.json").read_text())
    assert (manifest["run_id"], manifest["complete"]) == (run_id, True)
    assert upgraded.query("FROM theirs", "../research.duckdb").item() == run_id

    forecasts = upgraded.query("FROM forecasts")
    in_database = upgraded.query("FROM volbreak.forecasts", "../research.duckdb")
    assert_frame_equal(pl.read_parquet(folder / "forecasts.parquet"), forecasts)
    assert_frame_equal(in_database, forecasts, check_column_order=False)


def test_the_first_run_alone_says_how_to_gain_highs_and_lows(upgraded):
    notes = upgraded.first_notes, upgraded.second_notes
    assert [sum("highs and lows" in note for note in some) for some in notes] == [1, 0]
    assert set(upgraded.query("FROM stock_summary")["volatility_from"]) == {"closes"}
