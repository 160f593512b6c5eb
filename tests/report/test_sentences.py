"""The sentences that the report, the news and the notifications share."""

import datetime as dt

import pytest

from volbreak.wording.phrases import date_range
from volbreak.wording.sentences import change_sentence, event_sentence

TOTAL = {"next_date": dt.date(2019, 11, 12), "kind": "total", "volatility_ratio": 1.43}
WINDOW = {"window_start": dt.time(15, 50), "window_end": dt.time(15, 55), "window_ratio": 1.98}


@pytest.mark.parametrize(
    ("row", "what"),
    [
        ({}, "volatility is 1.4 times its former level"),
        ({"volatility_ratio": 0.502}, "volatility is half its former level"),
        ({"volatility_ratio": 0.61}, "volatility is 61% of its former level"),
        ({"volatility_ratio": 1.04}, "volatility is 1.04 times its former level"),
        ({"volatility_ratio": 46.2}, "volatility is 46 times its former level"),
        ({"kind": "shape"}, "the variance is spread differently over the day"),
        (
            WINDOW | {"kind": "shape"},
            "15:50 to 15:55 has twice its former share of the day's variance",
        ),
        (
            WINDOW | {"kind": "both", "window_end": dt.time(0), "window_ratio": 0.0},
            "volatility is 1.4 times its former level, and 15:50 to 24:00 has almost none of its "
            "former share of the day's variance",
        ),
    ],
)
def test_a_change(row, what):
    assert change_sentence(TOTAL | row) == f"From 12 November 2019, {what}."


@pytest.mark.parametrize(
    ("end", "what"),
    [(dt.time(16), "15:55 to 15:50"), (dt.time(16, 10), "15:55–16:10 to 15:50–15:55")],
)
def test_activity_that_moves(end, what):
    other = {"other_window_start": dt.time(15, 55), "other_window_end": end}
    row = TOTAL | WINDOW | other | {"kind": "shape", "other_window_ratio": 0.7}
    assert change_sentence(row) == f"From 12 November 2019, volatility moved from {what}."


CRASH = TOTAL | {
    "change_date": dt.date(2020, 2, 21),
    "next_date": dt.date(2020, 2, 24),
    "finding_date": dt.date(2020, 2, 21),
    "course": "episode",
    "course_start": dt.date(2020, 2, 24),
    "course_peak": dt.date(2020, 3, 18),
    "course_end": dt.date(2020, 6, 16),
    "course_ratio": 4.2,
}
LATER = {"change_date": dt.date(2020, 6, 16), "next_date": dt.date(2020, 6, 17)}
SHAPE = WINDOW | {"kind": "shape"}


@pytest.mark.parametrize(
    ("row", "sentence"),
    [
        ({}, "From February to June 2020 volatility was up to 4.2 times its usual level."),
        (
            {"course_end": None},
            "Since February 2020 volatility has been up to 4.2 times its usual level, "
            "and that is fading.",
        ),
        (
            {"course_end": dt.date(2020, 3, 27), "course_ratio": 0.4},
            "From 24 February to 27 March 2020 volatility was as low as 40% of its usual level.",
        ),
        (
            SHAPE,
            "From February to June 2020, 15:50 to 15:55 had 4.2 times its usual share of the "
            "day's variance.",
        ),
        (
            LATER,
            "By 17 June 2020, the episode of high volatility that began in February 2020 was over.",
        ),
        (
            LATER | SHAPE | {"course_end": None},
            "By 17 June 2020, the episode of high volatility from 15:50 to 15:55 that began in "
            "February 2020 was fading.",
        ),
        (
            {"course": "drift", "course_end": dt.date(2021, 4, 1), "course_ratio": 0.6},
            "From February 2020 to April 2021 volatility drifted to 60% of its former level.",
        ),
        (
            SHAPE | {"course": "drift", "course_end": None},
            "Since February 2020, 15:50 to 15:55 has drifted to 4.2 times its former share of the "
            "day's variance.",
        ),
        (
            LATER | {"course": "drift"},
            "From 17 June 2020, volatility is 1.4 times its former level. "
            "This is part of the drift that began in February 2020.",
        ),
        (
            {"course": "seasonal"},
            "From 24 February 2020, volatility is 1.4 times its former level. "
            "This is seasonal: other years change alike at that date.",
        ),
    ],
)
def test_a_course(row, sentence):
    assert change_sentence(CRASH | row) == sentence


def test_a_relative_ratio_is_called_so():
    assert change_sentence(TOTAL, relative=True) == (
        "From 12 November 2019, relative to its peers, volatility is 1.4 times its former level."
    )


def test_an_event_says_where_and_how_many():
    event = TOTAL | {"group_name": "market", "n_stocks": 14, "share_agreeing": 13 / 14}
    assert event_sentence(event) == (
        "From 12 November 2019, across the market, volatility is 1.4 times its former level. "
        "13 of 14 stocks moved with it."
    )
    assert "in tech relative to the market" in event_sentence(event | {"group_name": "tech"})


def test_a_cluster_says_that_the_typical_stock_did_not_move():
    event = TOTAL | {"group_name": "market", "n_stocks": 100, "share_agreeing": 0.21}
    sentence = (
        "From 12 November 2019, 21 of 100 stocks changed at once, though the typical stock did not."
    )
    assert event_sentence(event | {"is_cluster": True}) == sentence
    window = {"window_start": dt.time(15, 50), "window_end": dt.time(15, 55), "window_ratio": 1.3}
    assert event_sentence(event | window | {"is_cluster": True}) == (
        f"{sentence} On average, 15:50 to 15:55 has 1.3 times its former share "
        "of the day's variance."
    )


@pytest.mark.parametrize(
    ("low", "when"),
    [
        ("2020-02-21", "21 February 2020"),
        ("2020-02-03", "3 and 21 February 2020"),
        ("2020-01-21", "21 January and 21 February 2020"),
        ("2019-02-21", "21 February 2019 and 21 February 2020"),
    ],
)
def test_an_interval(low, when):
    assert date_range(dt.date.fromisoformat(low), dt.date(2020, 2, 21), "and") == when
