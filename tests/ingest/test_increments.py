"""Runs that add to a history, or change it, end where one load would."""

import datetime as dt
import os
import random

import polars as pl
import pytest

from support.homes import TestHome, assert_rows_add_up, assert_same_results, settled
from support.markets import DATE, between, market_rows, save
from volbreak import SettingsError


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The results of the whole market, loaded at once."""
    home = TestHome(tmp_path_factory.mktemp("whole"))
    home.run(save(market_rows(), home.root / "all.parquet"))
    return home.results()


def fresh(home, rows):
    other = home.beside("fresh")
    other.run(save(rows, other.root / "all.parquet"))
    return other.results()


def doubled_on(rows, day):
    """The rows with twice the price moves on one day."""
    price = pl.col("price")
    louder = (price * price / price.first().over("symbol", DATE)).round(2)
    return rows.with_columns(price=pl.when(day == DATE).then(louder).otherwise(price))


def test_daily_pieces_in_any_order_equal_one_load(home, tmp_path, whole):
    days = [
        save(rows, tmp_path / f"{day}.parquet") for (day,), rows in market_rows().group_by(DATE)
    ]
    random.Random(0).shuffle(days := sorted(days))
    for paths in (days[:1], days[1:2], days[2:150], days[150:-1], days[-1:]):
        home.run(*paths)
    assert_same_results(home.results(), whole)
    assert_rows_add_up(home)


def test_a_day_split_over_two_files_is_joined(home, tmp_path, whole):
    is_morning = pl.col("time").dt.hour() < 17
    home.run(save(market_rows().filter(~is_morning), tmp_path / "afternoons.parquet"))
    home.run(save(market_rows().filter(is_morning), tmp_path / "mornings.parquet"))
    assert_same_results(home.results(), whole)


def test_a_repeated_run_does_no_work_and_changes_no_result(home, tmp_path, whole):
    path = save(market_rows(), tmp_path / "all.parquet")
    home.run(path)
    log = home.query("FROM change_log")
    for _ in ("as it was", "touched"):
        summary = home.run(path)
        assert (summary.files["read"], summary.n_days_built, summary.n_stocks_tested) == (0, 0, 0)
        path.touch()
    assert_same_results(home.results(), whole)
    assert home.query("FROM change_log").equals(log)


def test_only_what_changed_is_read_built_and_tested(home, tmp_path):
    rows = market_rows(faults=False)
    paths = [save(part, tmp_path / f"{name}.parquet") for (name,), part in rows.group_by("symbol")]
    home.run(*paths)

    fix = between(
        doubled_on(rows.filter(symbol="SIMAAB"), dt.date(2019, 5, 6)), "2019-05-06", "2019-05-06"
    )
    same = between(rows.filter(symbol="SIMAAC"), "2019-05-06", "2019-05-06")
    summary = home.run(*paths, save(pl.concat([fix, same]), tmp_path / "fix.parquet"))
    assert (summary.files["read"], summary.n_days_built, summary.n_stocks_tested) == (1, 2, 1)
    assert home.query("SELECT sum(rows_merged)::INT FROM sources").item() == 2 * 79

    summary = home.run(alpha=0.01)
    assert (summary.n_days_built, summary.n_stocks_tested) == (0, 4)


def test_a_changed_file_replaces_its_rows_also_those_it_no_longer_has(home, tmp_path):
    path = save(market_rows(), tmp_path / "all.parquet")
    home.run(path)
    corrected = doubled_on(market_rows(), dt.date(2019, 5, 6)).filter(
        pl.col("symbol") != "SIMAAD",
        dt.date(2019, 9, 9) != DATE,
        (dt.date(2019, 9, 10) != DATE) | (pl.col("time").dt.minute() != 5),
    )
    home.run(save(corrected, path))
    assert_same_results(home.results(), fresh(home, corrected))
    assert home.query("SELECT rows_read FROM sources").item() == corrected.height


def test_a_change_that_keeps_the_size_and_the_time_is_seen(home, tmp_path):
    path = settled(save(between(market_rows(), "2019-01-01", "2019-01-31"), tmp_path / "p.csv"))
    home.run(path)
    before = path.stat()
    path.write_text(path.read_text().replace("SIMAAA", "SIMAAZ"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    home.run(path)
    assert home.query("SELECT min(symbol), max(symbol) FROM stock_summary").row(0) == (
        "SIMAAB",
        "SIMAAZ",
    )


def test_a_rolling_download_builds_up_history(home, tmp_path, whole):
    # Like a vendor's "last so many bars", the later windows begin in the middle of a session.
    for first, last in [
        ("2019-01-01 00:00", "2019-08-30 23:00"),
        ("2019-06-03 17:00", "2020-01-31 17:00"),
        ("2020-01-15 18:00", "2020-06-30 23:00"),
    ]:
        bounds = (dt.datetime.fromisoformat(f"{end}Z") for end in (first, last))
        home.run(
            save(market_rows().filter(pl.col("time").is_between(*bounds)), tmp_path / "last.csv")
        )
    assert_same_results(home.results(), whole)
    assert home.query("SELECT rows_read FROM sources").item() == market_rows().height
    assert_rows_add_up(home)


def test_moving_or_deleting_a_file_loses_nothing(home, tmp_path):
    first = settled(save(market_rows(), home.landing / "first.parquet"))
    fix = between(doubled_on(market_rows(), dt.date(2019, 5, 6)), "2019-05-06", "2019-05-06")
    second = settled(save(fix, home.landing / "second.parquet"))
    home.run()
    before = home.results()

    # Were the moved file taken for a new one, it would override the correction.
    first.rename(home.landing / "z.parquet")
    second.unlink()
    assert home.run().files["read"] == 0
    assert_same_results(home.results(), before)
    home.reprocess()
    assert_same_results(home.results(), before)
    assert [os.path.basename(p) for p in home.query("FROM sources")["path"]] == [  # noqa: PTH119
        "second.parquet",
        "z.parquet",
    ]


def test_a_file_still_being_written_waits_unless_it_is_named(home):
    rows = between(market_rows(), "2019-01-01", "2019-01-31")
    new = save(rows.filter(symbol="SIMAAA"), home.landing / "new.csv")
    held = settled(save(rows.filter(symbol="SIMAAB"), home.landing / "held.csv"))
    settled(save(rows.filter(symbol="SIMAAC"), home.landing / "half.csv.part"))
    with held.open("a"):
        assert home.run(settle_seconds=600).files["waiting"] == 3
    assert home.query("FROM sources").is_empty()

    assert home.run(settle_seconds=600).files["read"] == 1
    assert home.run(new, settle_seconds=600).files["read"] == 1
    assert home.query("FROM stock_summary")["symbol"].to_list() == ["SIMAAA", "SIMAAB"]


def test_a_refused_file_is_recorded_and_the_others_go_on(home, tmp_path, whole):
    good = save(market_rows(), tmp_path / "good.parquet")
    (tmp_path / "cut.parquet").write_bytes(good.read_bytes()[:5000])
    result = home.command("run", tmp_path / "*.parquet")
    assert result.returncode == 3
    assert "cut.parquet" in result.stdout
    assert "Traceback" not in result.stderr
    assert home.query("FROM sources")["status"].to_list() == ["refused", "ok"]

    good.write_bytes(b"")
    assert len(home.run(good).refused) == 1
    assert_same_results(home.results(), whole)


def test_reading_options_are_stored_with_the_file(home, tmp_path, whole):
    naive = market_rows().with_columns(pl.col("time").dt.replace_time_zone(None))
    path = save(between(naive, "2019-01-01", "2019-12-31"), tmp_path / "utc.csv")
    assert len(home.run(path).refused) == 1
    home.run(path, reading={"timezone": "UTC"})
    assert not home.run(save(naive, path)).refused
    assert_same_results(home.results(), whole)


def test_other_options_replace_all_that_the_file_brought(home, tmp_path):
    path = save(market_rows(1).drop("symbol"), tmp_path / "prices.csv")
    home.run(path, reading={"symbol": "WRONG"})
    home.run(path, reading={"symbol": "RIGHT"})
    assert home.query("FROM stock_summary")["symbol"].to_list() == ["RIGHT"]


def test_configured_sources_are_read_with_their_options(home, whole):
    naive = market_rows().with_columns(pl.col("time").dt.replace_time_zone(None))
    settled(save(naive, home.root / "vendor" / "all.csv"))
    home.configure('[[sources]]\npath = "vendor/*.csv"\ntimezone = "UTC"\n[[sources]]\npath = "x"')
    assert "gave no files" in str(home.run())
    assert_same_results(home.results(), whole)


def test_a_withdrawn_file_leaves_no_trace_and_stays_out(home, whole):
    settled(save(market_rows(), home.landing / "a.parquet"))
    wrong = doubled_on(between(market_rows(5), "2019-05-01", "2019-09-30"), dt.date(2019, 5, 6))
    mistake = settled(save(wrong, home.landing / "b.parquet"))
    home.run()
    home.withdraw(mistake)
    assert_same_results(home.results(), whole)

    home.run()
    home.reprocess()
    assert_same_results(home.results(), whole)
    assert home.query("SELECT status, rows_read FROM sources").row(1) == ("withdrawn", 0)
    assert home.run(mistake).market["n_stocks"] == 5
    with pytest.raises(SettingsError, match="no such file was ingested"):
        home.withdraw("never.csv")


def test_a_new_symbol_map_renames_what_is_stored(home, tmp_path, whole):
    renamed = (pl.col("symbol") == "SIMAAA") & (dt.date(2019, 10, 1) > DATE)
    rows = market_rows().with_columns(
        symbol=pl.when(renamed).then(pl.lit("OLD")).otherwise("symbol")
    )
    path = save(rows, tmp_path / "all.parquet")
    assert home.run(path).market["n_stocks"] == 5
    path.unlink()
    (home.root / "map.csv").write_text(
        "ticker,symbol,first_date,last_date\nOLD,SIMAAA,,2019-09-30\n"
    )
    home.configure('symbol_map = "map.csv"')
    with pytest.raises(SettingsError, match="symbol map differs"):
        home.reprocess(symbols=["OLD"])
    home.run()
    assert_same_results(home.results(), whole)


def test_dropped_raw_rows_come_back_from_their_file_when_needed(home, tmp_path, whole):
    home.configure("keep_raw = false")
    is_morning = pl.col("time").dt.hour() < 17
    home.run(save(market_rows().filter(~is_morning), tmp_path / "afternoons.parquet"))
    assert home.stored("FROM raw_prices").is_empty()
    mornings = save(market_rows().filter(is_morning), tmp_path / "mornings.parquet")
    home.run(mornings)
    assert_same_results(home.results(), whole)
    assert_rows_add_up(home)

    (tmp_path / "afternoons.parquet").unlink()
    assert "could not be rebuilt from all rows" in str(home.reprocess())
    assert home.query("FROM stock_summary").equals(whole["stock_summary"])
    with pytest.raises(SettingsError, match=r"afternoons\.parquet: its raw rows were dropped"):
        home.reprocess(minutes=15)
