"""The pooled market through the pipeline: the same from any increments, and with no home."""

import datetime as dt
from functools import cache

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import volbreak
from support.homes import assert_same_results
from support.markets import DATE, between, save
from volbreak.pooling import stage
from volbreak.simulation.market import Market

MARKET = Market(
    15, dt.date(2019, 1, 1), dt.date(2020, 6, 30), listings=False, faults=False, common_factor=True
)
SETTINGS = {"method": "scan", "minutes": 30}
FIRST, LAST = (MARKET.groups()["symbol"][number] for number in (0, -1))


@cache
def rows():
    """Half-hourly prices, which keep these runs short."""
    prices = pl.concat(MARKET.stock(number).rows for number in range(MARKET.n_stocks))
    return prices.filter(pl.col("time").dt.minute() % 30 == 0)


def spoiled(prices):
    return prices.with_columns(pl.col("price") * (1 + pl.int_range(pl.len()) % 3 / 100))


@pytest.fixture
def groups(tmp_path):
    return str(save(MARKET.groups(), tmp_path / "groups.csv"))


@pytest.fixture
def pooled_days(monkeypatch):
    """The number of grids in each batch that is read for pooling."""
    sizes, read = [], stage.storage.due_grids
    monkeypatch.setattr(
        stage.storage, "due_grids", lambda *a: (grids := read(*a), sizes.append(grids.height))[0]
    )
    return sizes


def assert_like_one_load(home, prices, **settings):
    expected, found = volbreak.find_changes(prices, **settings), home.results()
    assert expected.market_events.height
    for table in ("market_events", "market_profile", "change_points", "regimes"):
        assert_frame_equal(found[table], getattr(expected, table), check_exact=True)


@pytest.mark.slow
def test_increments_corrections_and_withdrawals_give_the_results_of_one_load(
    home, tmp_path, groups, pooled_days
):
    settings = SETTINGS | {"groups": groups, "relative": True}
    last_day = between(rows(), "2020-06-30", "2020-06-30")
    earlier = rows().filter(dt.date(2020, 6, 30) > DATE)
    home.run(save(earlier, tmp_path / "earlier.parquet"), **settings)

    pooled_days.clear()
    home.run(save(last_day, tmp_path / "last.parquet"), **settings)
    assert pooled_days == [15]
    assert_like_one_load(home, rows(), **settings)
    before = home.results()

    pooled_days.clear()
    week = between(rows(), "2019-03-04", "2019-03-08").filter(symbol=FIRST)
    wrong = save(spoiled(week), tmp_path / "wrong.parquet")
    assert home.run(wrong, **settings).n_stocks_tested == 15
    assert pooled_days == [5, 5]
    assert not home.results()["market_profile"].equals(before["market_profile"])
    home.withdraw(wrong, **settings)
    assert_same_results(home.results(), before)


@pytest.mark.slow
def test_other_groups_another_window_and_a_failure_leave_no_trace(
    home, tmp_path, groups, monkeypatch
):
    home.run(save(rows(), tmp_path / "all.parquet"), **SETTINGS)
    settings = SETTINGS | {"groups": groups, "since": dt.date(2019, 1, 17)}
    home.run(**settings)

    # Two versions of a week in turn, of which neither is pooled.
    week = between(rows(), "2019-03-04", "2019-03-08").filter(symbol=LAST)
    with monkeypatch.context() as patch:
        patch.setattr(stage.storage, "finish_plan", lambda db: 1 / 0)
        for name, version in (("wrong", spoiled(week)), ("right", week)):
            with pytest.raises(Exception, match="division by zero"):
                home.run(save(version, tmp_path / f"{name}.parquet"), **settings)
    assert home.run(**settings).n_stocks_tested == 1
    assert_like_one_load(home, rows(), **settings)


@pytest.mark.slow
def test_a_reprocess_of_a_range_or_onto_another_grid_gives_one_loads_market(home, tmp_path):
    is_wrong = DATE.is_between(dt.date(2019, 3, 4), dt.date(2019, 3, 8))
    path = tmp_path / "all.parquet"
    home.run(
        save(pl.concat([rows().filter(~is_wrong), spoiled(rows().filter(is_wrong))]), path),
        **SETTINGS,
    )
    save(rows(), path)
    home.reprocess(dt.date(2019, 3, 1), dt.date(2019, 3, 31), **SETTINGS)
    assert_like_one_load(home, rows(), **SETTINGS)
    home.reprocess(method="scan", minutes=65)
    assert_like_one_load(home, rows(), method="scan", minutes=65)


@pytest.mark.slow
def test_dask_gives_the_same_market(flow_home, tmp_path, groups):
    home = flow_home
    settings = SETTINGS | {"groups": groups, "relative": True}
    home.run(save(rows(), tmp_path / "all.parquet"), dask="local", workers=1, **settings)
    assert_like_one_load(home, rows(), **settings)


def test_the_first_event_is_the_scope_of_the_stocks_changes(groups):
    found = volbreak.find_changes(rows(), groups=groups, **SETTINGS)
    planted = MARKET.events()["change_date"][0]
    is_near = (pl.col("change_date") - planted).abs() <= dt.timedelta(days=14)
    event = found.market_events.filter(is_near).row(0, named=True)
    assert (event["group_name"], event["n_stocks"], event["suspect"]) == ("market", 15, None)
    assert event["volatility_ratio"] == pytest.approx(2, rel=0.25)
    assert found.change_points.filter(is_near)["scope"].to_list().count("market") >= 10
    assert found.market_profile["profile"].list.sum().to_numpy() == pytest.approx(1)


def test_an_event_that_the_feed_explains_is_suspect():
    minute = pl.col("time").dt.convert_time_zone("America/New_York").dt.time()
    is_lost = (dt.date(2020, 3, 20) < DATE) & (minute > dt.time(15, 30))
    with pytest.warns(UserWarning, match="the feed is different"):
        events = volbreak.find_changes(rows().filter(~is_lost), **SETTINGS).market_events
    assert events["suspect"][0] is None
    assert events.select("change_date", "suspect").row(-1) == (dt.date(2020, 3, 20), "early_end")


def test_nine_stocks_are_no_market_and_the_notes_say_what_came_to_nothing(tmp_path):
    nine = MARKET.groups()["symbol"].head(9).to_list()
    names = pl.DataFrame({"symbol": [FIRST.lower(), "NOSUCH"], "group": "tech"})
    settings = SETTINGS | {"groups": str(save(names, tmp_path / "groups.csv")), "relative": True}
    with pytest.warns(UserWarning) as notes:
        found = volbreak.find_changes(rows().filter(pl.col("symbol").is_in(nine)), **settings)
    assert found.market_events.is_empty()
    assert set(found.change_points["scope"]) == {"own"}
    texts = [str(note.message) for note in notes]
    for start in ("NOSUCH: in the groups file", "tech: not scanned", "--relative needs a market"):
        assert any(text.startswith(start) for text in texts), texts


def test_february_2020_is_an_event_of_the_real_panel(reference_data):
    found = volbreak.find_changes(reference_data / "market" / "panel_5min_2019_2020.parquet")
    dates = found.market_events["change_date"]
    assert dates.is_between(dt.date(2020, 2, 18), dt.date(2020, 2, 28)).any()
    assert len(dates) <= 5
