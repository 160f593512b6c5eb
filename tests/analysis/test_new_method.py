"""A method is added as CONTRIBUTING.md says, and fills the tables and the report."""

import numpy as np
import pytest

from support.bars import FLAGS, as_rows, bars, date_of
from support.markets import save
from volbreak.stats.methods import METHODS, Method
from volbreak.stats.results import ChangePoint, Found


def largest_rise(grid, rules):
    """One change, before the day whose variance rose most."""
    cut = int(np.diff(np.log(grid.variances)).argmax()) + 1
    ratio = (grid.variances[cut:].mean() / grid.variances[:cut].mean()) ** 0.5
    dates = dict.fromkeys(("n_before", "shape_n_before", "total_n_before"), cut)
    p_values = dict.fromkeys(("search_p", "global_p", "robust_p"), 0.01)
    change = ChangePoint(
        **dates,
        **p_values,
        n_before_low=cut,
        n_before_high=cut,
        global_log10_p=-2,
        depth=0,
        kind="total",
        dates_disagree=False,
        volatility_ratio=ratio,
        method="rise",
    )
    return Found([change], search_p=0.01)


def test_a_toy_method_fills_the_tables(home, tmp_path, monkeypatch):
    monkeypatch.setitem(METHODS, "rise", Method("the largest rise", largest_rise))
    scale = np.where(np.arange(80) < 50, 1, 10)[:, None]
    prices = save(as_rows(A=bars(80, scale=scale)), tmp_path / "bars.parquet")
    home.run(prices, reading=FLAGS, method="rise")

    changes = home.query("SELECT method, next_date, volatility_ratio, change_id FROM change_points")
    assert changes.rows() == [("rise", date_of(50), pytest.approx(10, rel=0.2), 1)]
    assert home.query("SELECT n_changes, search_p FROM stock_summary").rows() == [(1, 0.01)]
    assert home.query("SELECT n_days FROM regimes").rows() == [(50,), (30,)]
    assert home.command("report").returncode == 0
    assert "the largest rise" in (home.root / "report/stocks/A.html").read_text().lower()
