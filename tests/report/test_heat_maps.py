"""What the heat maps' cells and marks show."""

import datetime as dt

import numpy as np
import pytest
from matplotlib.dates import date2num

from volbreak.calendars.calendar import Clock
from volbreak.report.heat_maps import market_heat_map, stock_heat_map
from volbreak.report.stock import Days

NEW_YORK = Clock("America/New_York", 5, opening=570, length=390, morning=390, lunch=0)
SHANGHAI = Clock("Asia/Shanghai", 5, opening=570, length=240, morning=120, lunch=90)
DATES = np.arange(200) + np.datetime64("2020-01-01")


def days_of(returns, dates=DATES):
    return Days(dates, np.exp(np.pad(returns, ((0, 0), (1, 0))).cumsum(axis=1)))


def change(n_before, start=None, end=None, **others):
    row = {"change_date": DATES[n_before - 1].item(), "suspect": None}
    return row | {"window_start": start, "window_end": end} | others


def cells(axes):
    return axes.collections[0].get_array()


def test_cells_are_shares_over_the_usual_ones_and_no_column_spans_a_change():
    returns = np.full((200, 78), 0.001)
    returns[50:, 76] *= 2
    marks = [change(50, dt.time(15, 50), dt.time(15, 55))]
    whole_day, intervals = stock_heat_map(days_of(returns), marks, NEW_YORK, 9).axes

    before, after = 1 / 78, 4 / 81
    usual = (before + 3 * after) / 4
    assert np.unique(cells(intervals)[76].round(9)).tolist() == pytest.approx(
        [before / usual, after / usual]
    )
    assert cells(whole_day)[0, -1] / cells(whole_day)[0, 0] == pytest.approx((81 / 78) ** 0.5)
    [box] = intervals.patches
    assert box.get_center()[1] == pytest.approx(76.5)
    assert (box.get_x(), box.get_width()) == (date2num(DATES[50]), 150)


def test_the_afternoon_follows_the_morning_and_a_long_gap_stays_blank():
    dates = DATES + 300 * (np.arange(200) >= 120)
    marks = [change(60, dt.time(13), dt.time(13, 30), suspect="clock")]
    chart = stock_heat_map(days_of(np.full((200, 48), 0.001), dates), marks, SHANGHAI, 9)
    intervals = chart.axes[1]

    labels = {label.get_text(): label.get_position()[1] for label in intervals.get_yticklabels()}
    assert (labels["09:30"], labels["13:00"]) == (0, 24)
    assert intervals.patches[0].get_center()[1] == pytest.approx(27)
    assert "Suspect" in [text.get_text() for text in intervals.get_legend().get_texts()]
    widths = np.diff(intervals.collections[0].get_coordinates()[0, :, 0])
    assert widths[cells(intervals).mask.all(axis=0)].tolist() == [300]


def test_flat_days_and_intervals_can_be_drawn():
    returns = np.full((200, 78), 0.001)
    returns[:30] = returns[:, 5] = 0
    chart = stock_heat_map(days_of(returns), [], NEW_YORK, 9)
    assert all(np.isfinite(cells(axes).filled(np.nan)).all() for axes in chart.axes)


def test_the_markets_map_marks_its_own_events_only():
    days = [{"date": date, "volatility": 0.01, "profile": [1 / 78] * 78} for date in DATES.tolist()]
    events = [change(50, group_name="tech"), change(90, group_name="market")]
    [line] = market_heat_map(days, events, NEW_YORK, 9).axes[1].collections[1].get_segments()
    assert int(line[0, 0]) == date2num(DATES[89])
