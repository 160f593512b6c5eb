"""The simulated market's common factor, groups and events."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

from volbreak.cli import main
from volbreak.simulation.market import Market

YEARS = (dt.date(2018, 1, 1), dt.date(2021, 12, 31))
MARKET = Market(12, *YEARS, listings=False, faults=False, common_factor=True)


@pytest.fixture(scope="module")
def days():
    """The full sessions' dates, and the stocks' returns on them: (stocks, days, intervals)."""
    rows = pl.concat(MARKET.stock(number).rows for number in range(12))
    grids = rows.group_by("symbol", date=pl.col("time").dt.date(), maintain_order=True).agg("price")
    grids = grids.filter(pl.col("price").list.len() == 79)
    prices = np.array(grids["price"].to_list()).reshape(12, -1, 79)
    return grids["date"].unique().sort().to_numpy(), np.diff(np.log(prices))


def test_without_the_factor_a_seed_gives_what_the_first_release_gave():
    market = Market(6, *YEARS, seed=3)
    stocks = [market.stock(number) for number in range(6)]
    cents = (100 * pl.concat(stock.rows for stock in stocks)["price"]).round().cast(pl.Int64)
    assert (
        len(cents),
        cents.sum(),
    ) == (398759, 3907183750)  # from volbreak 0.1.0
    assert stocks[0].truth.columns == ["symbol", "change_date", "kind", "in_cluster"]


def test_the_stocks_move_together(days):
    _, returns = days
    assert np.corrcoef(returns[1].ravel(), returns[2].ravel())[0, 1] == pytest.approx(0.3, abs=0.06)
    daily_moves = np.diff(np.log(returns.std(axis=2)))
    assert np.corrcoef(daily_moves)[np.triu_indices(12, 1)].mean() > 0.3


def test_each_event_scales_its_window_in_its_group_alone(days):
    dates, returns = days
    is_tech = (MARKET.groups()["group"] == "tech").to_numpy()

    def growth(event, size):
        """Each stock's mean ``size`` in the 110 days after the event, over that before."""
        day = dates.searchsorted(np.datetime64(event["change_date"]), side="right")
        return size[:, day : day + 110].mean(axis=1) / size[:, day - 110 : day].mean(axis=1)

    def against_midday(intervals):
        return np.abs(returns[..., intervals]).mean(axis=2) / returns[..., 10:70].std(axis=2)

    level, opening, closing = MARKET.events().to_dicts()
    assert growth(level, returns.std(axis=2)).mean() == pytest.approx(2, rel=0.2)
    assert (opening["group_name"], opening["window_end"]) == ("tech", dt.time(10))
    opens = growth(opening, against_midday(slice(6)))
    assert opens[is_tech].mean() == pytest.approx(1.5, rel=0.08)
    assert opens[~is_tech].mean() == pytest.approx(1, rel=0.08)
    assert (closing["window_start"], closing["window_end"]) == (dt.time(15, 50), dt.time(15, 55))
    assert growth(closing, against_midday([76])).mean() == pytest.approx(1.7, rel=0.15)


def test_the_command_writes_the_groups_the_events_and_each_changes_scope(tmp_path):
    arguments = ["simulate", str(tmp_path), "--stocks", "12", "--common-factor"]
    assert f"--groups {tmp_path / 'groups.csv'}" in CliRunner().invoke(main, arguments).stdout
    groups, events, truth = (
        pl.read_csv(tmp_path / f"{name}.csv") for name in ("groups", "market_events", "truth")
    )
    assert groups["group"].value_counts()["count"].to_list() == [4, 4, 4]
    assert set(truth["scope"].drop_nulls()) == {"market", "tech", "own"}
    shared = truth.filter(pl.col("scope") != "own").select("scope", "change_date").unique()
    assert set(shared.rows()) == set(events.select("group_name", "change_date").rows())
