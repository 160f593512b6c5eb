"""The analysis stage gives the same rows however its work is cut up and spread."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import volbreak
from support.homes import TestHome, assert_same_results
from support.markets import save
from volbreak.analysis import stage
from volbreak.analysis.stage import StockBatch, analyse_stocks
from volbreak.run.state import Budget
from volbreak.settings import Settings
from volbreak.simulation.market import Market
from volbreak.utils import processes

MARKET = Market(12, dt.date(2019, 1, 1), dt.date(2020, 6, 30), faults=False, common_factor=True)


@pytest.fixture
def prices(tmp_path):
    rows = pl.concat(MARKET.stock(number).rows for number in range(MARKET.n_stocks))
    return save(rows.filter(pl.col("time").dt.minute() % 30 == 0), tmp_path / "prices.parquet")


@pytest.mark.usefixtures("flow_home")
def test_prefect_and_its_processes_give_the_results_of_plain_calls(home, prices, monkeypatch):
    settings = {"method": "scan", "minutes": 30, "relative": True, "workers": 2}
    plain = TestHome(home.root.with_name("plain"))
    plain.run(prices, **settings)

    calls, call = [], processes._Child.call
    monkeypatch.setattr(processes._Child, "call", lambda *a: (calls.append(a[0]), call(*a))[1])
    monkeypatch.setattr(stage, "_TESTED_A_PROCESS", 1)
    monkeypatch.setattr(stage, "_MOST_STOCKS_A_BATCH", 2)
    monkeypatch.setattr(stage, "_STORED_AT_ONCE", 5)
    assert home.run(prices, **settings).n_stocks_tested == len(calls) == 12
    assert len(set(calls)) == 2
    assert plain.results()["change_points"].height
    assert_same_results(home.results(), plain.results())


def test_a_stocks_days_may_lie_in_any_order_and_in_many_chunks(home, prices):
    home.run(prices, minutes=30)
    grids = home.stored("SELECT * EXCLUDE (block) FROM price_grid ORDER BY symbol, date")
    shuffled = grids.sample(fraction=1, shuffle=True, seed=0)
    chunks = pl.concat(shuffled.iter_slices(700), rechunk=False)
    assert chunks["prices"].n_chunks() > 3

    symbols = grids["symbol"].unique().sort().to_list()
    found = analyse_stocks(StockBatch(symbols, chunks), Settings(minutes=30))
    expected = [
        volbreak.detect(np.array(days["prices"].to_list())).global_stat
        for days in grids.partition_by("symbol")
    ]
    assert [row["global_stat"] for row in found.tables["stock_summary"]] == expected


@pytest.mark.parametrize(("memory_gb", "n_processes"), [(1.5, 0), (3, 3), (64, 16)])
def test_processes_keep_to_the_memory_budget(memory_gb, n_processes):
    assert Budget.of(Settings(workers=16, memory_gb=memory_gb)).processes == n_processes
