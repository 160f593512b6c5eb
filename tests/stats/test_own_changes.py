"""A stock's change is told from the market's and its group's, by scope and by relative scans."""

import numpy as np
import pytest

from support.panels import CUT, DATES, OPEN, pooled, returns_of
from volbreak.simulation.model import prices_from_returns
from volbreak.stats.analysis import analyse
from volbreak.stats.days import Grid
from volbreak.stats.pooled.market import find_common
from volbreak.stats.pooled.panel import LEVEL
from volbreak.stats.pooled.relative import Peers, Scopes, StockChange

GROUPS = ["tech"] * 6 + ["banks"] * 6
WINDOW = slice(OPEN.start + 1, OPEN.stop + 1)


def scope_and_event(returns, stock, *parts, day=CUT, other=None):
    """The scope of a change that is dated to within two days, and the cut of its event."""
    panel = pooled(returns, GROUPS)
    change = StockChange(*DATES[[day - 1, day - 3, day + 1]], parts, other)
    [(scope, event)] = Scopes(panel, find_common(panel, 0.01, 60)).of(stock, [change])
    return scope, event and pytest.approx(event.cut, abs=3)


def relative_changes(returns, stocks):
    panel = pooled(returns, GROUPS)
    common = find_common(panel, 0.01, 60)

    def scan(grid):
        return analyse(grid.prices, method="scan", alpha=0.001)

    return [
        Peers(stock, common.dates, common.usual, common.movements_of(panel.groups[stock]))
        .analyse(Grid(prices_from_returns(returns[stock]), dates=DATES), scan)
        .changes
        for stock in stocks
    ]


@pytest.fixture
def doubled():
    returns = returns_of(20)
    returns[:, CUT:] *= 2
    return returns


@pytest.mark.parametrize(
    ("factor", "expected"), [(1, ("market", CUT)), (4, ("market", CUT)), (1 / 4, ("own", None))]
)
def test_on_the_day_of_an_event_the_direction_decides(doubled, factor, expected):
    doubled[0, CUT:] *= factor
    assert scope_and_event(doubled, 0, LEVEL) == expected


def test_a_larger_change_a_month_after_an_event_is_the_stocks_own(doubled):
    doubled[0, CUT + 20 :] *= 4
    assert scope_and_event(doubled, 0, LEVEL, day=CUT + 20) == ("own", None)


def test_a_stock_that_follows_the_markets_drift_has_its_scope():
    returns = returns_of(20) * np.linspace(1, 3, len(DATES))[:, None]
    assert scope_and_event(returns, 0, LEVEL)[0] == "market"


def test_a_change_of_shape_on_the_day_of_a_doubling_is_the_stocks_own(doubled):
    doubled[0, CUT:, OPEN] *= 3
    assert scope_and_event(doubled, 0, LEVEL, WINDOW) == ("own", None)


def test_activity_that_moves_to_an_events_window_belongs_to_the_event():
    returns = returns_of(20)
    returns[:, CUT:, 20] *= 1.8
    returns[0, CUT:, 21] /= 4
    assert scope_and_event(returns, 0, slice(22, 23)) == ("own", None)
    assert scope_and_event(returns, 0, slice(22, 23), other=slice(21, 22)) == ("market", CUT)


def test_a_groups_change_has_its_name_and_an_outsiders_is_its_own():
    returns = returns_of(20)
    returns[[*range(6), 19], CUT:, OPEN] *= 2
    found = [scope_and_event(returns, stock, WINDOW) for stock in (0, 19)]
    assert found == [("tech", CUT), ("own", None)]


def test_relative_scans_hold_only_own_changes(doubled):
    doubled[:6, 120:, OPEN] *= 2
    doubled[1, 380:] *= 1.4
    found = relative_changes(doubled, range(20))
    [own] = found.pop(1)
    assert abs(own.n_before - 380) <= 10
    assert own.volatility_ratio == pytest.approx(1.4, rel=0.08)
    assert not any(found)


def test_a_somewhat_stronger_response_is_no_own_change_and_a_far_stronger_one_is(doubled):
    doubled[0, CUT:] *= 1.2
    doubled[7, CUT:] *= 2
    usual, [own] = relative_changes(doubled, [0, 7])
    assert usual == ()
    assert own.volatility_ratio == pytest.approx(2, rel=0.08)


def test_a_wild_stock_shows_in_no_other_of_its_group():
    returns = returns_of(12)
    returns[0, CUT:] *= 10
    returns[0, CUT:, OPEN] *= 4
    wild, *others = relative_changes(returns, range(12))
    assert [change.n_before for change in wild] == [CUT]
    assert not np.any([bool(changes) for changes in others])
