"""The news of a real home, night by night."""

import datetime as dt
import json
import shutil

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

from support.homes import TestHome
from support.markets import DATE, between, market_rows, save
from volbreak.cli import main
from volbreak.publish import stage as publishing

LAST_QUIET_DAY = dt.date(2019, 10, 1)


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    """A stock that is five times as volatile from October, loaded in steps and then withdrawn."""
    price = pl.col("price")
    rows = market_rows(2, faults=False)
    rows = rows.with_columns(price=pl.when(LAST_QUIET_DAY < DATE).then(price**5).otherwise(price))
    rows = rows.filter(symbol="SIMAAA").with_columns(symbol=pl.lit("<b>'A'"))
    home = TestHome(tmp_path_factory.mktemp("news") / "home")
    home.configure("alpha = 0.01\nconfirm_sessions = 3")

    def load(first, last):
        return home.run(save(between(rows, first, last), home.root / f"{last}.parquet"))

    home.summaries = [load("2019-01-01", "2019-09-30"), load("2019-10-01", "2020-03-02")]
    home.found = home.query("FROM change_points")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(RuntimeError):
        patch.setattr(publishing, "write_results", _fail)
        load("2020-03-03", "2020-03-05")
    home.summaries += [home.run(), load("2020-03-06", "2020-03-20")]
    return home


def _fail(*_, **__):
    raise RuntimeError("stopped between recording and publishing")


def test_a_renamed_stock_keeps_its_changes_and_their_history(replayed, tmp_path):
    home = TestHome(shutil.copytree(replayed.root, tmp_path / "home"))
    queries = [
        f"SELECT DISTINCT change_id, symbol FROM {table} ORDER BY ALL"
        for table in ("change_points", "change_history", "news")
    ]
    before = [home.query(query) for query in queries]
    (home.root / "map.csv").write_text("ticker,symbol,first_date,last_date\n<b>'A',NEW,,")
    home.configure('alpha = 0.01\nconfirm_sessions = 3\nsymbol_map = "map.csv"')
    summary = home.run()
    assert (summary.health, summary.news, dict(summary.events)) == ([], [], {})
    for query, rows in zip(queries, before, strict=True):
        assert rows.height
        assert home.query(query).equals(rows.with_columns(symbol=pl.lit("NEW")))
    assert home.query("SELECT DISTINCT name, stands FROM tracked_changes").rows() == [("NEW", True)]


def test_an_item_is_published_once_although_its_run_failed(replayed):
    news = replayed.query("SELECT run_id, as_of, symbol, change_id, event, cause FROM news")
    assert news.rows() == [(3, dt.date(2020, 3, 5), "<b>'A'", 1, "confirmed", "data")]
    assert [len(summary.news) for summary in replayed.summaries] == [0, 0, 1, 0]
    identity = replayed.query("SELECT change_id, first_seen FROM change_points")
    assert identity.rows() == [(1, dt.date(2020, 3, 2))]


def test_the_command_says_what_the_summary_said(replayed):
    def news(*flags):
        return CliRunner().invoke(main, ["news", "--home", str(replayed.root), *flags]).stdout

    [sentence] = replayed.summaries[2].news
    assert sentence.startswith("<b>'A': From ")
    assert news() == f"2020-03-05  {sentence}\n"
    assert [item["event"] for item in json.loads(news("--json"))] == ["confirmed"]
    assert news("--since", "2020-03-06") == "No news since 2020-03-06.\n"


def test_what_was_believed_on_a_past_date(replayed):
    def believed(date):
        return replayed.query(
            "SELECT change_date, global_p FROM change_history "
            f"WHERE valid_from <= '{date}' AND coalesce(valid_until > '{date}', true)"
        ).rows()

    assert believed("2020-02-28") == []
    assert believed("2020-03-04") == replayed.found.select("change_date", "global_p").rows()
    now = replayed.query("SELECT change_date, global_p FROM change_points").rows()
    assert believed("2020-03-20") == now != believed("2020-03-04")


def test_daily_volatility_is_that_of_the_grids(replayed):
    grids, daily = replayed.grids(), replayed.query("FROM daily_volatility")
    returns = np.diff(np.log(np.array(grids["prices"].to_list())))
    assert daily["date"].equals(grids["date"])
    assert daily["volatility"].to_numpy() == pytest.approx(np.sqrt((returns**2).sum(axis=1)))


def test_sessions_and_curves(replayed):
    sessions = replayed.query("FROM sessions")
    # 252 sessions in 2019, three of them half days, and 55 more until 20 March 2020.
    assert sessions["session_number"].to_list() == list(range(1, 308))
    assert (~sessions["is_regular"]).sum() == 3
    curve = replayed.query("FROM regime_profiles WHERE is_current")
    assert curve["interval_start"][0] == dt.time(9, 30)
    assert curve["interval_end"][77] == dt.time(16)
    assert curve["share"].sum() == pytest.approx(1)
    daily = replayed.query("SELECT volatility FROM regimes ORDER BY first_date")["volatility"][-1]
    assert (curve["volatility"] ** 2).sum() == pytest.approx(daily**2)
