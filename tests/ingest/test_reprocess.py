import datetime as dt

import polars as pl
import pytest

from support.homes import assert_rows_add_up, assert_same_results
from support.markets import DATE, between, market_rows, save
from volbreak import SettingsError

MAY = (dt.date(2019, 5, 1), dt.date(2019, 5, 31))
IN_MAY = pl.col("date").is_between(*MAY)


def shifted(rows, where):
    return rows.with_columns(price=pl.when(where).then(pl.col("price") + 7).otherwise("price"))


def test_a_month_after_a_vendors_correction_equals_a_fresh_load(home, tmp_path):
    path = save(market_rows(), tmp_path / "all.parquet")
    home.run(path)
    before = home.results()
    corrected = shifted(market_rows(), DATE.is_between(*MAY)).filter(~DATE.is_in(MAY))
    save(corrected, path)
    home.reprocess(*MAY)

    fresh = home.beside("fresh")
    fresh.run(path)
    assert_same_results(home.results(), fresh.results())
    assert not home.results()["stock_summary"].equals(before["stock_summary"])
    assert_rows_add_up(home)


def test_nothing_changes_outside_the_range_until_the_next_run(home, tmp_path):
    path = save(market_rows(), tmp_path / "all.parquet")
    home.run(path)
    before = home.grids()
    save(shifted(market_rows(), pl.col("price") > 0), path)
    assert home.reprocess(*MAY, ["SIMAAB"]).n_stocks_tested == 1

    differs = home.grids().filter(pl.col("prices") != before["prices"])
    assert differs.select("symbol", "date").equals(
        before.filter(IN_MAY, symbol="SIMAAB").select("symbol", "date")
    )
    home.run(path)
    assert (home.grids()["prices"] != before["prices"]).all()


def test_todays_settings_apply_to_stored_rows_when_the_file_is_gone(home, tmp_path):
    path = save(market_rows(faults=False), tmp_path / "all.parquet")
    home.run(path)
    before = home.grids()
    path.unlink()
    home.configure("[checks]\nmax_jump = 1e-9")
    assert "`volbreak reprocess` applies them" in str(home.run())
    assert home.grids().equals(before)

    home.reprocess(*MAY)
    assert home.grids().equals(before.filter(~IN_MAY))
    assert home.query("FROM excluded_days WHERE reason = 'jump'").height == 4 * 22


def test_a_home_keeps_its_grid_until_everything_is_reprocessed(home, tmp_path):
    path = save(market_rows(), tmp_path / "all.parquet")
    home.run(path)
    fresh = home.beside("fresh")
    fresh.run(path, minutes=15)
    path.unlink()
    with pytest.raises(SettingsError, match="volbreak reprocess --minutes 15"):
        home.run(minutes=15)
    with pytest.raises(SettingsError, match="without a range"):
        home.reprocess(*MAY, minutes=15)

    home.reprocess(minutes=15)
    home.run()
    assert home.last_settings()["minutes"] == 15
    assert_same_results(home.results(), fresh.results())


def test_stored_rows_move_to_another_calendar(home, tmp_path):
    # Sydney's session straddles midnight in New York, so its rows change their dates.
    times = pl.datetime_range(
        dt.datetime(2021, 3, 1), dt.datetime(2021, 3, 20), "5m", time_zone="UTC", eager=True
    )
    rows = pl.DataFrame({"symbol": "X", "time": times}).with_columns(
        price=100.0 + pl.int_range(pl.len()) % 7
    )
    path = save(rows, tmp_path / "all.parquet")
    home.run(path)
    fresh = home.beside("fresh")
    fresh.run(path, calendar="XASX")
    path.unlink()
    home.reprocess(calendar="XASX")
    assert home.grids().height == 15
    assert home.grids().equals(fresh.grids())
    assert_rows_add_up(home)


def test_bars_that_do_not_fit_the_new_grid_stop_it(home, tmp_path):
    bars = between(market_rows(faults=False), "2019-01-01", "2019-01-31").select(
        "symbol", "time", open="price", close="price"
    )
    home.run(save(bars, tmp_path / "bars.parquet"), reading={"stamp": "end"})
    before = home.grids()
    with pytest.raises(SettingsError, match="bars of 5 minutes do not fit minutes = 1"):
        home.reprocess(minutes=1)
    assert home.grids().equals(before)


def test_wrong_ranges_and_symbols_are_refused(home):
    with pytest.raises(SettingsError, match="starts on 2019-05-31, after it ends"):
        home.reprocess(*reversed(MAY))
    with pytest.raises(SettingsError, match="no rows for NOPE"):
        home.reprocess(*MAY, ["NOPE"])


def test_a_correction_that_is_taken_back_is_undone(home, tmp_path):
    path = save(market_rows(), tmp_path / "all.parquet")
    home.run(path)
    before = home.grids()
    save(shifted(market_rows(), DATE.is_between(*MAY)), path)
    home.reprocess(*MAY)
    home.run(save(market_rows(), path))
    assert home.grids().equals(before)
