"""Simulated 5-minute bars of New York's session, with columns that make them easy to spoil."""

import datetime as dt
from functools import cache

import numpy as np
import polars as pl

from volbreak.calendars.calendar import load_calendar
from volbreak.simulation.model import bridge_extremes

DAY, MINUTE, CLOSE = pl.col("day"), pl.col("minute"), pl.col("close")
PRICES = pl.col("open", "close")
FLAGS = {"stamp": "start"}
_MINUTES = np.arange(0, 390, 5)
_BUSY = 1 + 5 * np.exp(-_MINUTES / 30) + 2 * np.exp((_MINUTES - 390) / 20)


@cache
def sessions():
    return load_calendar().sessions.filter(pl.col("date") >= dt.date(2021, 1, 1), minutes=390)


def date_of(day):
    return sessions()["date"][day]


def bars(n_days, seed=0, price=60.0, scale=1.0):
    """``minute`` counts from the open. ``scale`` multiplies the (day, interval) returns."""
    rng, minutes, busy = np.random.default_rng(seed), _MINUTES, _BUSY
    level = 0.01 * rng.lognormal(0, 0.2, (n_days, 1)) * scale
    returns = level * np.sqrt(busy / busy.sum()) * rng.standard_normal((n_days, 78))
    path = (price * np.exp(np.c_[rng.normal(0, 0.02, n_days), returns].cumsum(axis=1))).round(2)
    return pl.DataFrame(
        {
            "day": np.repeat(np.arange(n_days), 78),
            "minute": np.tile(minutes, n_days),
            "open": path[:, :-1].ravel(),
            "close": path[:, 1:].ravel(),
            "volume": rng.poisson(np.tile(1000 * busy, n_days)),
        }
    )


def with_extremes(frame, scale=1.0, seed=2):
    """``frame``, from `bars` with this ``scale``, with the highs and lows of a Brownian path."""
    opens, closes = (frame[name].to_numpy().reshape(-1, 78) for name in ("open", "close"))
    returns, usual = np.log(closes / opens), np.sqrt(_BUSY) * scale
    scales = usual * (returns / usual).std(axis=1, keepdims=True)
    logs = bridge_extremes(returns, scales, np.random.default_rng(seed))
    high, low = ((opens * np.exp(log)).round(2).ravel() for log in logs)
    return frame.with_columns(high=high, low=low)


def as_rows(**stocks):
    """What a vendor would deliver for the bars of each symbol."""
    time = pl.lit(sessions()["open"]).gather("day") + MINUTE * 60 * 10**9
    rows = pl.concat(frame.with_columns(symbol=pl.lit(name)) for name, frame in stocks.items())
    return rows.with_columns(time=time.cast(pl.Datetime("ns", "UTC"))).drop("day", "minute")


def scaled(frame, where, factor):
    return frame.with_columns(pl.when(where).then((PRICES * factor).round(2)).otherwise(PRICES))


def repeated(frame, where, volume=0):
    """The bars ``where`` repeat the last price, yesterday's too."""
    last = pl.when(~where).then(CLOSE).forward_fill()
    return frame.with_columns(
        open=pl.when(where).then(last).otherwise("open"),
        close=last,
        volume=pl.when(where).then(volume).otherwise("volume"),
    )


def at_random(frame, share):
    return pl.lit(pl.Series(np.random.default_rng(1).random(frame.height) < share))
