"""What one run publishes."""

import datetime as dt
import json

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from scipy.stats import false_discovery_control

import volbreak
from support.homes import TestHome, assert_rows_add_up, assert_same_results
from support.markets import DATE, between, market_rows, save
from volbreak.cli import main
from volbreak.run import state

ODD = ["NA", "000001", 'O\'Neil "x"', "=1+1", "../x"]


@pytest.fixture(scope="module")
def prices(tmp_path_factory):
    rows = market_rows(5, faults=False)
    stock = {name: rows.filter(symbol=f"SIMAA{name}") for name in "ABCDE"}
    holed = stock["B"].filter(~DATE.is_in([dt.date(2019, 7, 3), dt.date(2019, 8, 1)]))
    frozen_day = pl.when(dt.date(2019, 8, 2) == DATE).then(50.0).otherwise("price")
    same_day = 100.0 + pl.int_range(pl.len()).over(DATE) % 2
    price = pl.col("price")
    louder_from_autumn = pl.when(dt.date(2019, 10, 1) < DATE).then(price**3).otherwise(price)
    parts = [
        stock["A"].with_columns(price=louder_from_autumn),
        holed.with_columns(price=frozen_day),
        between(stock["C"], "2019-01-01", "2019-01-31"),
        stock["D"].with_columns(price=same_day),
        stock["E"].filter(~DATE.is_between(dt.date(2019, 4, 1), dt.date(2019, 12, 31))),
    ]
    named = [part.with_columns(symbol=pl.lit(name)) for part, name in zip(parts, ODD, strict=True)]
    after_hours = stock["A"][78].with_columns(
        pl.col("time").dt.offset_by("1h"), symbol=pl.lit("LATE")
    )
    folder = tmp_path_factory.mktemp("it's [odd] *")
    return save(pl.concat([*named, after_hours]), folder / "prices.parquet")


@pytest.fixture(scope="module")
def loaded(prices):
    home = TestHome(prices.parent / "home")
    home.summary = home.run(prices)
    return home


def test_a_stock_that_cannot_be_tested_says_why_and_the_others_go_on(loaded):
    stocks = loaded.query("FROM stock_summary")
    assert dict(stocks.select("symbol", "status").iter_rows()) == {
        **dict(zip(ODD, ["ok", "ok", "too_short", "untestable", "ok"], strict=True)),
        "LATE": "no_valid_days",
    }
    assert "21 valid days" in stocks.filter(status="too_short")["status_detail"][0]
    assert stocks.filter(pl.col("status") != "ok")["global_p"].is_null().all()
    assert loaded.query("SELECT n_stocks, n_tested FROM market_summary").row(0) == (6, 3)


def test_days_left_out(loaded):
    days = loaded.query("SELECT date::TEXT, reason FROM excluded_days WHERE symbol = '000001'")
    assert days.rows() == [
        ("2019-07-03", "short_session"),  # it has no rows either, but this reason comes first
        ("2019-08-01", "missing"),
        ("2019-08-02", "stale"),
        ("2019-11-29", "short_session"),
        ("2019-12-24", "short_session"),
    ]
    assert loaded.summary.days_left_out["missing"] == 1 + (191 - 3)  # "../x", April to December
    checks = loaded.query("FROM check_results WHERE reason = 'stale'")
    assert checks["n_failed"].min() == 1


def test_a_long_gap_is_flagged(loaded):
    assert loaded.query(
        "SELECT symbol, longest_gap_days FROM stock_summary WHERE long_gap"
    ).rows() == [("../x", (dt.date(2020, 1, 2) - dt.date(2019, 3, 29)).days)]
    assert "../x: no valid day for over 90 days" in str(loaded.summary)


def test_raw_prices_holds_every_row(loaded, prices):
    stored = loaded.stored("SELECT symbol, time, price FROM raw_prices ORDER BY ALL")
    written = pl.read_parquet(prices, glob=False).with_columns(
        pl.col("time").dt.replace_time_zone(None)
    )
    assert stored.equals(written.sort("symbol", "time"))
    assert loaded.query("SELECT rows_read FROM sources").item() == written.height
    assert_rows_add_up(loaded)


def test_dates_are_those_of_the_array_functions(loaded, prices):
    grids = volbreak.read_grids(prices).filter(symbol="NA")
    changes = volbreak.segment(grids["prices"].to_numpy())
    stored = loaded.query("FROM change_points WHERE symbol = 'NA'")
    assert changes
    assert stored["change_date"].to_list() == [grids["date"][c.n_before - 1] for c in changes]
    assert stored["next_date"].to_list() == [grids["date"][c.n_before] for c in changes]


def test_regimes_tile_each_history(loaded):
    tiles = loaded.query(
        """
        SELECT sum(r.n_days) = any_value(s.n_days) AND count(*) = any_value(n_changes) + 1
            AND min(r.first_date) = any_value(s.first_date)
            AND bool_and(abs(list_sum(profile) - 1) < 1e-9 AND len(profile) = 78)
        FROM regimes AS r JOIN stock_summary AS s USING (symbol) GROUP BY symbol
        """
    )
    assert tiles.to_series().to_list() == [True] * 3


def test_the_histogram_has_every_month(loaded):
    histogram = loaded.query("FROM change_histogram")
    months = pl.date_range(dt.date(2019, 1, 1), dt.date(2020, 6, 1), "1mo", eager=True)
    assert histogram["month"].to_list() == months.to_list()
    first = loaded.query("FROM stock_summary")["change_date"].drop_nulls().dt.month_start()
    assert histogram["n_first_changes"].to_list() == [(first == month).sum() for month in months]
    assert histogram["n_changes"].sum() == loaded.query("FROM change_points").height
    assert set(histogram["n_stocks_active"]) == {3}


def test_detect_gives_the_same_answers(loaded, prices):
    answers = json.loads(CliRunner().invoke(main, ["detect", str(prices), "--json"]).stdout)
    query = ["sql", "FROM stock_summary", "--json", "--home", str(loaded.root)]
    changes = [len(stock.pop("change_points")) for stock in answers]
    assert answers == json.loads(CliRunner().invoke(main, query).stdout)
    assert changes == [stock["n_changes"] or 0 for stock in answers]


def test_detect_gives_another_table_on_request(loaded, prices):
    answer = CliRunner().invoke(main, ["detect", str(prices), "--json", "--table", "regimes"])
    query = ["sql", "FROM regimes", "--json", "--home", str(loaded.root)]
    assert json.loads(answer.stdout) == json.loads(CliRunner().invoke(main, query).stdout) != []


def test_row_order_and_batch_size_change_nothing(loaded, prices, home, tmp_path, monkeypatch):
    shuffled = pl.read_parquet(prices, glob=False).sample(fraction=1, shuffle=True, seed=0)
    monkeypatch.setattr(state, "_MAX_BATCH_ROWS", 15_000)
    home.run(save(shuffled, tmp_path / "shuffled.csv"))
    assert_same_results(home.results(), loaded.results())


@pytest.mark.parametrize(("calibration", "p"), [("paper", "global_p"), ("robust", "robust_p")])
def test_q_values_are_scipys_for_the_calibration_in_use(home, tmp_path, calibration, p):
    home.run(save(market_rows(12), tmp_path / "p.parquet"), calibration=calibration)
    stocks = home.query("FROM stock_summary")
    np.testing.assert_allclose(stocks["q_value"], false_discovery_control(stocks[p]), rtol=1e-12)
    assert stocks["rejected"].to_list() == (stocks[p] < 0.05).to_list()


def test_a_run_with_nothing_to_read_publishes_empty_tables(home):
    assert "0 files" in str(home.run())
    assert home.query("SELECT n_stocks, share_rejected FROM market_summary").row(0) == (0, None)
