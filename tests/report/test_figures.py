"""The figures for notebooks."""

import datetime as dt
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.dates import num2date
from PIL import Image

from support.reports import DAYS, LAST_CALM_DAY, ODD_SYMBOLS, stock_rows
from volbreak import SettingsError, UntestableError, figures
from volbreak.report.charts import _side_by_side


def test_the_public_names():
    assert figures.__all__ == [
        "compare",
        "curves",
        "cusum",
        "forecast",
        "heat_map",
        "histogram",
        "market_heat_map",
        "profiles",
        "volatility",
    ]


def test_a_figure_displays_and_saves_with_its_symbol_as_text(market, tmp_path):
    figure = figures.volatility(ODD_SYMBOLS[-1], home=market.root)
    assert figure._repr_png_().startswith(b"\x89PNG")
    figure.savefig(tmp_path / "x.png")
    figure.savefig(tmp_path / "x.svg")
    assert Image.open(tmp_path / "x.png").width > 900
    assert ElementTree.parse(tmp_path / "x.svg").getroot().tag.endswith("svg")
    assert [text.get_text() for text in figure.texts] == [ODD_SYMBOLS[-1]]


def test_the_curves_are_those_of_the_prices(market):
    prices = stock_rows("CALM", seed=1)["price"].to_numpy().reshape(len(DAYS), 79)
    drawn = [axes.lines[0].get_ydata() for axes in figures.curves("CALM", home=market.root).axes]
    price, returns, variance = (y[np.isfinite(y)].reshape(prices.shape) for y in drawn)
    np.testing.assert_allclose(price, prices)
    np.testing.assert_allclose(returns[:, -1], 100 * np.log(prices[:, -1] / prices[:, 0]))
    np.testing.assert_allclose(variance[:, -1], (np.diff(100 * np.log(prices)) ** 2).sum(axis=1))


def test_thinned_curves_keep_each_days_extremes():
    curves = np.random.default_rng(0).normal(size=(1000, 79))
    kept = _side_by_side(np.arange(1000.0), curves)[1].reshape(1000, -1)
    assert kept.shape[1] < 10
    np.testing.assert_array_equal(np.nanmax(kept, axis=1), curves.max(axis=1))
    np.testing.assert_array_equal(np.nanmin(kept, axis=1), curves.min(axis=1))


def test_the_shape_path_peaks_at_the_planted_change(market):
    dates, path = figures.cusum("JUMP", home=market.root).axes[0].lines[0].get_data()
    assert num2date(dates[path.argmax()]).date() == LAST_CALM_DAY


def test_profiles_run_from_the_open_to_the_close(market):
    [axes] = figures.profiles("JUMP", home=market.root).axes
    assert [line.get_ydata().sum() for line in axes.lines] == pytest.approx([100, 100])
    assert (axes.get_xlim(), axes.get_xlabel()) == ((9.5 * 60, 16 * 60), "New York time")


def test_the_histogram_counts_and_shares(market, tmp_path):
    (tmp_path / "events.csv").write_text("2019-05-06,From $5 to $^\n")
    figure = figures.histogram(events=tmp_path / "events.csv", home=market.root)
    [count], [share] = (axes.patches for axes in figure.axes)
    assert (count.get_height(), share.get_height()) == (1, 50)
    assert num2date(count.get_center()[0]).date() == dt.date(2019, 5, 16)
    assert figure.texts[-1].get_text() == "1. 6 May 2019 From $5 to $^"
    figure.savefig(tmp_path / "x.png")


def test_what_cannot_be_drawn_says_why(market):
    with pytest.raises(UntestableError, match="BRK/B was not tested: 7 valid days"):
        figures.cusum("BRK/B", home=market.root)
    with pytest.raises(SettingsError, match="Did you mean 'CALM'"):
        figures.curves("CLAM", home=market.root)
