"""A home written by version 0.2.0 keeps its history, its change ids and its outbox."""

import json
import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.homes import assert_rows_add_up, assert_same_results
from support.listener import Listener

RELEASE = "release_0_2_0"
HISTORY = ("runs", "change_log", "change_history", "news", "check_results")
STORED = (*HISTORY, "price_grid", "tracked_changes", "change_points", "market_events")


@pytest.fixture(scope="module")
def released(unpack_release):
    """A copy that only plain DuckDB reads."""
    return unpack_release(RELEASE)


@pytest.fixture(scope="module")
def upgraded(unpack_release):
    """A copy after one run of this version, and then one with the next day."""
    home, listener = unpack_release(RELEASE), Listener()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WEBHOOK", listener.host)
        home.run()
        home.digests = [listener.take()]
        shutil.copytree(home.root.with_name("next_day"), home.landing, dirs_exist_ok=True)
        home.run()
        home.digests.append(listener.take())
    listener.close()
    return home


def assert_has_rows(after, before):
    assert before.height
    assert set(before.rows()) <= set(after.select(before.columns).rows())


def test_the_fixture_is_what_its_note_says(released):
    assert released.stored("SELECT max(version) FROM schema_version").item() == 8
    assert set(released.query("FROM runs")["version"]) == {"0.2.0"}
    assert released.query("FROM stock_summary").height == 12
    assert set(released.query("FROM change_points")["method"]) == {"scan"}
    assert set(released.query("FROM market_events")["group_name"]) > {"market"}
    news = released.query("SELECT symbol, event FROM news")
    assert news.rows() == [("ACME", "confirmed"), ("BOLT", "confirmed")]
    assert json.loads((released.root / ".outbox.json").read_text())["undelivered"]


def test_the_upgrade_keeps_all_that_was_stored(released, migrate_release):
    home = migrate_release(RELEASE)
    for table in STORED:
        before = released.stored(f"FROM {table} ORDER BY ALL")
        columns = ", ".join(f'"{name}"' for name in before.columns)
        after = home.stored(f"SELECT {columns} FROM {table} ORDER BY ALL")
        assert before.height
        assert_frame_equal(after.head(-1) if table == "runs" else after, before, check_exact=True)


@pytest.mark.parametrize("table", HISTORY)
def test_the_history_stays_published(released, upgraded, table):
    # A later run closes the versions of a change that were current.
    before = released.query(f"FROM {table}").drop("valid_until", strict=False)
    assert_has_rows(upgraded.query(f"FROM {table}"), before)


def test_the_changes_keep_their_ids(released, upgraded):
    """Those that were planted. A later scan may see the noise differently."""
    planted = """
        SELECT symbol, change_id, first_seen FROM change_points
        WHERE change_date BETWEEN '2019-03-21' AND '2019-04-05' OR change_id IN (
            SELECT change_id FROM news)
    """
    before = released.query(planted)
    assert before.height >= 12
    assert_has_rows(upgraded.query("FROM change_points"), before)
    event = "SELECT change_id FROM tracked_changes WHERE name = 'market' AND stands"
    assert_has_rows(upgraded.query(event), released.query(event))


def test_the_upgrade_is_no_news(released, upgraded):
    before = released.query("FROM news")
    assert_frame_equal(upgraded.query("FROM news").select(before.columns), before)


def test_the_undelivered_digest_arrives_once(upgraded):
    [digest], later = upgraded.digests
    assert "BOLT: From 1 November 2019, volatility is 32% of its former level." in digest["message"]
    assert "refused.csv: line 1" in digest["message"]
    assert "ACME" not in digest["message"]
    assert later == []


def test_the_results_are_those_of_one_load(released, upgraded):
    assert upgraded.query("FROM runs ORDER BY run_id")["n_files_read"][-2:].to_list() == [0, 1]
    is_old = pl.col("date") < pl.col("date").max()
    assert_frame_equal(upgraded.grids().filter(is_old), released.grids(), check_exact=True)
    assert_rows_add_up(upgraded)

    fresh = upgraded.beside("fresh")
    for name in ("volbreak.toml", "groups.csv"):
        shutil.copy(upgraded.root / name, fresh.root)
    fresh.run(upgraded.landing, notify=[])
    assert_same_results(upgraded.results(), fresh.results())
