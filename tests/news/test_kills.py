"""A kill neither loses an item of news nor records it twice."""

import datetime as dt
import shutil
import signal

import polars as pl
import pytest

from support.homes import TestHome
from support.markets import DATE, between, market_rows, save
from support.traps import STAGES, Trap

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def due(tmp_path_factory):
    """A home with a pending change, and the file whose sessions will confirm it."""
    price = pl.col("price")
    louder = pl.when(dt.date(2019, 10, 1) < DATE).then(price**5).otherwise(price)
    rows = market_rows(1, faults=False).with_columns(price=louder)
    folder = tmp_path_factory.mktemp("due")
    home = TestHome(folder / "home")
    home.configure('method = "scan"\nalpha = 0.01')
    home.run(save(between(rows, "2019-01-01", "2019-09-30"), folder / "1.parquet"))
    home.run(save(between(rows, "2019-10-01", "2020-03-02"), folder / "2.parquet"))
    assert home.query("FROM news").is_empty()
    return home, save(between(rows, "2020-03-03", "2020-03-31"), folder / "3.parquet")


@pytest.mark.parametrize("stage", STAGES)
def test_a_kill(stage, due, home, tmp_path):
    before, file = due
    shutil.copytree(before.root, home.root, dirs_exist_ok=True)
    killed = Trap(tmp_path / "trap", STAGES[stage], "kill").run("run", file, "--home", home.root)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert len(home.run(file).news) == 1
    news = home.query("SELECT as_of, symbol, change_id, event, cause FROM news")
    assert news.rows() == [(dt.date(2020, 3, 31), "SIMAAA", 1, "confirmed", "data")]
