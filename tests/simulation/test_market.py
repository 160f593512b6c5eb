import datetime as dt

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

import volbreak
from volbreak.cli import main
from volbreak.simulation.market import Market, read_truth
from volbreak.simulation.scoring import score

YEARS = (dt.date(2016, 1, 1), dt.date(2021, 12, 31))


@pytest.fixture(scope="module")
def stocks():
    market = Market(40, *YEARS)
    return [market.stock(number) for number in range(40)]


def test_a_stock_depends_on_the_seed_and_not_on_the_size_of_the_market(stocks):
    assert Market(5, *YEARS).stock(3).rows.equals(stocks[3].rows)
    assert not Market(5, *YEARS, seed=1).stock(3).rows.equals(stocks[3].rows)


def test_prices_are_cents_on_real_sessions(stocks):
    rows = pl.concat(stock.rows for stock in stocks)
    np.testing.assert_allclose(rows["price"] * 100, (rows["price"] * 100).round(), atol=1e-6)
    clock = rows["time"].dt.convert_time_zone("America/New_York")
    assert clock.dt.time().min() == dt.time(9, 30)
    assert not clock.dt.date().is_in([dt.date(2018, 12, 5), dt.date(2020, 4, 10)]).any()
    assert clock.filter(clock.dt.date() == dt.date(2019, 7, 3)).dt.time().max() == dt.time(13)


def test_stocks_come_and_go_and_change_alone_together_or_not_at_all(stocks):
    first, last = (pl.Series(stock.rows["time"][end] for stock in stocks) for end in (0, -1))
    assert first.n_unique() > 10
    assert last.n_unique() > 10
    assert (last - first).min() > dt.timedelta(days=720)
    truth = pl.concat(stock.truth for stock in stocks)
    assert set(truth["kind"]) == {None, "shape", "total", "both"}
    together = truth.filter("in_cluster")["change_date"]
    assert len(together) > 10
    assert together.dt.year().n_unique() == 2


def test_simulated_files_are_read_like_any_other_and_the_planted_changes_found(tmp_path):
    arguments = ["simulate", str(tmp_path), "--stocks", "12", "--format", "csv"]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    assert CliRunner().invoke(main, arguments).exit_code == 2

    grids = volbreak.read_grids(tmp_path / "prices")
    planted = read_truth(tmp_path).filter(pl.col("kind").is_in(["shape", "both"]))
    assert planted.height >= 3
    for symbol, day in planted.select("symbol", "change_date").iter_rows():
        days = grids.filter(symbol=symbol)
        found = [days["date"][c.n_before - 1] for c in volbreak.segment(days["prices"].to_numpy())]
        assert min(abs(date - day).days for date in found) <= 45


def test_scoring_counts_sessions_and_each_planted_change_once():
    friday, tuesday, far = dt.date(2020, 1, 17), dt.date(2020, 1, 21), dt.date(2020, 9, 1)
    truth = pl.DataFrame(
        {"symbol": ["A", "B", "C", "D"], "change_date": [friday, friday, None, None]}
    )
    found = pl.DataFrame(
        {"symbol": ["A", "A", "B", "C"], "change_date": [tuesday, dt.date(2020, 1, 24), far, far]}
    ).with_columns(date_low=friday, date_high=far)
    result = score(truth, found)
    assert result.errors.to_list() == [1]  # Monday was Martin Luther King Day
    assert (result.n_planted, result.n_reported, result.n_covered) == (2, 4, 1)
    assert (result.n_unchanged, result.n_unchanged_flagged) == (2, 1)


def test_bars_with_and_without_extremes_and_marks_give_one_grid():
    marks, bare, bars = (
        Market(1, dt.date(2008, 1, 1), YEARS[1], listings=False, rows=rows).stock(0).rows
        for rows in ("marks", "bars-without-extremes", "bars")
    )
    assert bars.drop("high", "low").equals(bare)
    grids = [volbreak.read_grids(rows).select("date", "prices") for rows in (marks, bars)]
    assert grids[0].equals(grids[1])
