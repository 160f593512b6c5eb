"""Sentences, numbers, the exchange's clock and file names."""

import datetime as dt
import re

import pytest

from volbreak.report.pages import page_name
from volbreak.report.stock import session_clock
from volbreak.wording.phrases import p_value, percent, time_of_day


def clock_of(calendar, minutes):
    settings = {"calendar": calendar, "minutes": minutes, "session_minutes": None}
    return session_clock(settings, dt.date(2020, 12, 31))


@pytest.mark.parametrize(
    ("calendar", "hours"),
    [
        ("XNYS", ("09:30", "16:00", "New York time")),
        ("XSHG", ("09:30", "15:00", "Shanghai time")),
        ("24/7", ("00:00", "24:00", "UTC")),
    ],
)
def test_the_clock_is_the_exchanges(calendar, hours):
    clock = clock_of(calendar, 5)
    assert (time_of_day(clock.opening), time_of_day(clock.closing), clock.place) == hours


def test_numbers_keep_their_meaning_at_the_extremes():
    assert [p_value(p) for p in (0.031, 0.5, 2.2e-7, 9.7e-5, 0.0)] == (
        ["0.031", "0.50", "2×10⁻⁷", "1×10⁻⁴", "<10⁻³⁰⁰"]
    )
    assert p_value(0.0, -412.5) == "3×10⁻⁴¹³"
    assert [percent(share) for share in (0, 1e-6, 0.035, 7168 / 7293, 0.999999, 1)] == (
        ["0%", "<0.01%", "3.5%", "98.3%", ">99.99%", "100%"]
    )


def test_file_names_are_safe_and_distinct_in_any_case():
    symbols = [
        *("BRK/B", "BRK-B", "BRK.B", "brk.b", "BRK_B", "BRK B", "../x", "..", "</script><b>"),
        *("CON", "con", "NUL.A", "COM1", "AAPL\n", "AAPL", "茅台", "平安", "A" * 500, "A" * 501),
    ]
    names = [page_name(symbol) for symbol in symbols]
    assert len({name.lower() for name in names}) == len(symbols)
    for name in names:
        assert re.fullmatch(r"\w[\w.-]{0,60}\.html", name, re.ASCII)
        assert name.split(".")[0].upper() not in {"CON", "NUL", "COM1"}
    assert page_name("BRK.B") == "BRK.B.html"
