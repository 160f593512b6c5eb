"""`compare`, as a function, a command and a figure, on simulated stocks with a planted rule."""

import dataclasses
import datetime as dt
import json

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from PIL import Image
from polars.testing import assert_frame_equal

import volbreak
from support.bars import DAY, FLAGS, MINUTE, as_rows, bars, date_of
from support.homes import settled
from volbreak import SettingsError, UntestableError, figures
from volbreak.cli import main

N_DAYS, RULE = 400, 250
DATE, WINDOW = date_of(RULE), "15:50-15:55"


def scale(window=1.0, level=1.0):
    factors = np.ones((N_DAYS, 78))
    factors[RULE:] *= level
    factors[RULE:, 76] *= window
    return factors


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """From the rule on, all have 1.5 times the volatility, and A and B also 3 times at 15:50."""
    folder = tmp_path_factory.mktemp("compare")
    stocks = {
        name: bars(N_DAYS, seed, scale=scale(3 if name in "AB" else 1, 1.5))
        for seed, name in enumerate("ABCD")
    }
    as_rows(**stocks).write_parquet(folder / "bars.parquet")
    settled(folder / "bars.parquet")
    (folder / "groups.csv").write_text("symbol,group\nA,Ruled\nB,Ruled\nC,free\nD,free\n")
    return folder


@pytest.fixture(scope="module")
def results(folder):
    with pytest.warns(UserWarning, match="a group needs 5 stocks"):
        return volbreak.find_changes(folder / "bars.parquet", groups=folder / "groups.csv", **FLAGS)


@pytest.fixture(scope="module")
def uneven():
    """NEW starts 70 days before the rule, GONE stops before it, and CUT's last hour is missing."""
    stocks = {
        "OLD": bars(N_DAYS),
        "NEW": bars(N_DAYS, 1).filter(DAY.is_between(180, 330)),
        "GONE": bars(200, 2),
        "CUT": bars(N_DAYS, 3).remove(DAY.is_between(270, 340), MINUTE >= 335),
    }
    with pytest.warns(UserWarning, match="CUT"):
        return volbreak.find_changes(as_rows(**stocks), **FLAGS)


def together(results, **arguments):
    return volbreak.compare(results, DATE, **arguments).head(2).to_dicts()


def command(*arguments):
    return CliRunner().invoke(main, ["compare", *map(str, arguments)], catch_exceptions=False)


def test_the_frame_has_the_stocks_together_and_then_each(results):
    table = volbreak.compare(results, str(DATE), window=WINDOW, symbols=["B", "A"])
    window = ("window", dt.time(15, 50), dt.time(15, 55))
    assert table.drop("ratio", "ratio_low", "ratio_high", "p").rows() == [
        (symbol, *measure)
        for symbol in (None, "A", "B")
        for measure in (("level", None, None), window)
    ]
    assert (table["ratio_low"] < table["ratio"]).all()
    assert (table["ratio"] < table["ratio_high"]).all()


def test_the_level_is_that_of_the_sessions_on_each_side(results):
    daily = results.daily_volatility.filter(symbol="C")["volatility"].log()
    expected = np.exp(daily[RULE : RULE + 30].mean() - daily[RULE - 30 : RULE].mean())
    assert together(results, symbols="C", sessions=30)[0]["ratio"] == pytest.approx(expected)


def test_a_control_takes_out_what_is_common_and_leaves_the_rule(results):
    level, _ = together(results, symbols="ruled", window=WINDOW)
    assert level["p"] < 0.05
    level, window = together(results, symbols="ruled", control="rest", window=WINDOW)
    assert level["ratio"] == pytest.approx(1.07, abs=0.1)
    assert level["p"] > 0.05 > window["p"]
    assert window["ratio_low"] < 9 / 1.14 < window["ratio_high"]  # the day's variance rises by 14%


def test_the_ways_to_name_stocks_and_windows_agree(results):
    expected = volbreak.compare(results, DATE, window=WINDOW, symbols="A,B", control=["C", "D"])
    times = dt.time(15, 50), dt.time(15, 55)
    for arguments in ({"symbols": "ruled", "control": "rest"}, {"control": "free"}):
        assert_frame_equal(volbreak.compare(results, DATE, window=times, **arguments), expected)


def test_it_names_the_window_that_moved_and_pays_for_the_choice(results):
    _, window = together(results, symbols="ruled")
    assert (window["window_start"], window["window_end"]) == (dt.time(15, 50), dt.time(15, 55))
    assert window["p"] < 0.05
    _, chosen = together(results, symbols="C")
    _, given = together(results, symbols="C", window=(chosen["window_start"], chosen["window_end"]))
    assert given["ratio"] == pytest.approx(chosen["ratio"])
    assert given["p"] < 0.1 < chosen["p"]


def test_neither_the_method_nor_the_peers_matter():
    rows = as_rows(**{name: bars(130, seed) for seed, name in enumerate("ABCDEFGHIJ")})
    plain, relative = (
        volbreak.compare(volbreak.find_changes(rows, **FLAGS, **flags), date_of(60), sessions=10)
        for flags in ({}, {"method": "scan", "relative": True})
    )
    assert_frame_equal(relative, plain)


def test_prices_on_another_grid_than_the_results_are_refused(results):
    coarse = results.grids.with_columns(pl.col("prices").arr.to_list().list.gather_every(2))
    with pytest.raises(volbreak.VolbreakError, match="on another grid"):
        volbreak.compare(dataclasses.replace(results, grids=coarse), DATE)


def test_short_histories_and_feed_changes_are_noted(uneven):
    with pytest.warns(UserWarning) as caught:
        table = volbreak.compare(uneven, DATE, window=WINDOW)
    left_out, too_short, feed = (str(warning.message) for warning in caught)
    assert "Left out" in left_out
    assert "GONE" in left_out
    assert "The history of NEW is too short" in too_short
    assert "A feed change (early_end) of CUT" in feed
    assert table.filter(pl.col("p").is_null())["symbol"].to_list() == ["NEW", "NEW"]
    assert table["ratio"].is_finite().all()


def test_too_short_a_history_says_how_many_sessions_would_do(uneven):
    with pytest.warns(UserWarning, match="That takes 219 sessions.* compare 26 sessions a side"):
        assert together(uneven, symbols="NEW")[0]["p"] is None
    assert together(uneven, symbols="NEW", sessions=26)[0]["p"] > 0


def test_a_window_beside_or_across_a_lunch_break():
    rows = as_rows(A=bars(N_DAYS))
    results = volbreak.find_changes(rows, session_hours="09:30-12:00,13:00-16:00", **FLAGS)
    for window in ("11:30-12:00", "13:00-13:05", "11:55-13:05"):
        _, row = together(results, window=window)
        assert f"{row['window_start']:%H:%M}-{row['window_end']:%H:%M}" == window
    with pytest.raises(SettingsError, match="not a part of the session"):
        together(results, window="12:15-12:30")


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"date": "2021-12-25"}, SettingsError, "no session of XNYS.* the next is 2021-12-27"),
        ({"date": "25/12/2021"}, SettingsError, "YYYY-MM-DD"),
        ({"date": date_of(390)}, UntestableError, "10 sessions from.* a date from.* sessions=10"),
        ({"date": "1999-01-04"}, UntestableError, "0 sessions before"),
        ({"window": "15:52-15:58"}, SettingsError, 'off the grid.* window="15:50-16:00"'),
        ({"window": "16:00-16:30"}, SettingsError, "from 09:30 to 16:00 New York time"),
        ({"window": "15:00-10:00"}, SettingsError, "a later end"),
        ({"window": "09:30-16:00"}, SettingsError, "the whole session"),
        ({"window": "close"}, SettingsError, "is not a window"),
        ({"symbols": "rulde"}, SettingsError, "Did you mean 'Ruled'"),
        ({"symbols": []}, SettingsError, "Nothing is named"),
        ({"symbols": "A", "control": "ruled"}, SettingsError, "its own control"),
        ({"control": "rest"}, SettingsError, "name some, but not all"),
        ({"symbols": "rest", "control": "A"}, SettingsError, 'give control="rest"'),
        ({"sessions": 0}, SettingsError, "5 or more"),
        ({"results": "nowhere"}, volbreak.VolbreakError, "does not exist yet"),
        ({"results": np.ones((3, 3))}, SettingsError, "what volbreak.find_changes returns"),
    ],
)
def test_a_mistake_gets_its_fix(results, arguments, error, words):
    with pytest.raises(error, match=words):
        volbreak.compare(**{"results": results, "date": DATE} | arguments)


def test_the_command_answers_in_sentences_and_draws(folder, tmp_path):
    flags = "--stamp", "start", "--symbols", "A", "--symbols", "B", "--control", "rest"
    done = command(DATE, folder / "bars.parquet", *flags, "--plot", tmp_path / "x.png")
    assert done.exit_code == 0
    assert done.stdout.startswith("2 stocks against 2 controls: the 60 sessions from 31 December")
    assert "The window that moved most is 15:50 to 15:55." in done.stdout
    assert "  B: 15:50 to 15:55 has " in done.stdout
    assert Image.open(tmp_path / "x.png").width > 900


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--minutes", "1"), "--minutes is for files"),
        (("x.csv", "--home", "."), "not both"),
        (("--plot", "x.txt"), "must end in one of .png"),
        (("--symbol", "A"), "use --symbols"),
        (("--symbols", "A", "B"), "with a comma"),
        (("--plot", "nowhere/x.png"), "Make it first"),
        (("--control", ","), "names no symbol"),
    ],
)
def test_wrong_usage(flags, words):
    done = command(DATE, *flags)
    assert done.exit_code == 2
    assert words in done.stderr


def test_a_home_gives_the_same_answer(results, folder, home):
    home.run(folder / "bars.parquet", reading=FLAGS)
    expected = volbreak.compare(results, DATE, symbols="ruled", control="rest")
    assert_frame_equal(volbreak.compare(home.root, DATE, symbols="A,B", control="rest"), expected)
    flags = "--groups", folder / "groups.csv", "--symbols", "ruled", "--control", "rest"
    rows = json.loads(command(DATE, "--home", home.root, *flags, "--json").stdout)
    assert [row["p"] for row in rows] == expected["p"].to_list()
    assert (rows[1]["symbol"], rows[1]["window_start"]) == (None, "15:50:00")


def test_the_figure_draws_the_curves_their_ratio_and_the_tested_interval(results):
    arguments = {"window": WINDOW, "symbols": "ruled"}
    above, below = figures.compare(DATE, results=results, **arguments).axes
    before, after = (line.get_ydata() for line in above.lines)
    assert before.sum() == pytest.approx(100, rel=0.02)
    np.testing.assert_allclose(below.lines[0].get_ydata(), after / before, rtol=1e-4)
    _, window = together(results, **arguments)
    band = below.collections[0].get_paths()[0].vertices
    ends = sorted(band[band[:, 0] == 15 * 60 + 52.5, 1])
    assert ends == pytest.approx([window["ratio_low"], window["ratio_high"]], rel=1e-4)
