"""A stock's change is told from the market's and its group's, by scope and by relative scans."""

from functools import partial

import numpy as np
import pytest

from support.panels import CUT, DATES, OPEN, pooled, returns_of
from volbreak.simulation.model import prices_from_returns
from volbreak.stats.analysis import analyse
from volbreak.stats.pooled.market import find_common
from volbreak.stats.pooled.panel import LEVEL
from volbreak.stats.pooled.relative import Peers, Scopes

GROUPS = ["tech"] * 6 + ["banks"] * 6
WINDOW = slice(OPEN.start + 1, OPEN.stop + 1)


def scope_of(returns, stock, *parts):
    panel = pooled(returns, GROUPS)
    scopes = Scopes(panel, find_common(panel, 0.01, 60))
    return scopes.of(stock, DATES[[CUT - 1]], [parts])[0]


def relative_changes(returns, stocks):
    panel = pooled(returns, GROUPS)
    common = find_common(panel, 0.01, 60)
    return [
        Peers(stock, common.dates, common.usual, common.movements_of(panel.groups[stock]))
        .analyse(
            DATES, prices_from_returns(returns[stock]), partial(analyse, method="scan", alpha=0.001)
        )
        .changes
        for stock in stocks
    ]


@pytest.fixture
def doubled():
    returns = returns_of(20)
    returns[:, CUT:] *= 2
    return returns


@pytest.mark.parametrize(
    ("factor", "scope"), [(1, "market"), (1.2, "market"), (4, "own"), (1 / 4, "own")]
)
def test_on_the_day_of_an_event_the_size_decides(doubled, factor, scope):
    doubled[0, CUT:] *= factor
    assert scope_of(doubled, 0, LEVEL) == scope


def test_a_change_of_shape_on_the_day_of_a_doubling_is_the_stocks_own(doubled):
    doubled[0, CUT:, OPEN] *= 3
    assert scope_of(doubled, 0, LEVEL, WINDOW) == "own"


def test_a_groups_change_has_its_name_and_an_outsiders_is_its_own():
    returns = returns_of(20)
    returns[[*range(6), 19], CUT:, OPEN] *= 2
    assert [scope_of(returns, stock, WINDOW) for stock in (0, 19)] == ["tech", "own"]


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
