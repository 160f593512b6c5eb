"""Vendors' own files, against an independent implementation's answers."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import volbreak
from support.price_paths import read, spelled, write
from volbreak.pipeline.in_memory import grids_from_files, options_and_settings
from volbreak.sources.discovery import find_files

FLAGS = {
    "AAPL_5m.csv": {"timezone": "America/Los_Angeles"},
    "tsla_15min_2017_2023.csv": {"timezone": "UTC", "minutes": 15},
    "NAS100_M5.csv": {"timezone": "America/New_York+7"},
    "shanghai_1min_2015_2019.zip": {"calendar": "XSHG"},
}


def test_the_layouts_give_the_expected_days_and_no_others(reference_data):
    expected = pl.read_csv(reference_data / "expected/layout_days.csv", try_parse_dates=True)
    for (name,), days in expected.group_by("path"):
        path = reference_data / "layouts" / name
        grids = volbreak.read_grids(path, **FLAGS.get(path.name, {}))

        assert grids.select("symbol", "date").rows() == days.select("symbol", "date").rows()
        prices = grids["prices"].to_numpy()
        variance = (np.diff(np.log(prices)) ** 2).sum(axis=1)
        found = np.column_stack([prices[:, [0, 1, 39, 78]], variance])
        np.testing.assert_allclose(found, days.drop("path", "symbol", "date"), rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "zone"),
    [
        ("layouts/pacific/AAPL_5m.csv", "America/Los_Angeles"),
        ("market/tsla_15min_2017_2023.csv", "UTC"),
        ("layouts/broker_clock/NAS100_M5.csv", r"America/New_York\+7"),
    ],
)
def test_unstated_zones_are_refused(reference_data, name, zone):
    with pytest.raises(volbreak.RefusedFileError, match=f"give --timezone {zone}\\. If"):
        read(reference_data / name, minutes=15)


@pytest.mark.parametrize("zone", ["UTC", "America/Los_Angeles", "America/Chicago"])
@pytest.mark.parametrize("columns", [["open", "close", "volume"], ["open", "close"], ["close"]])
def test_real_extended_hours_in_another_zone_are_refused(reference_data, tmp_path, zone, columns):
    bars = pl.read_parquet(reference_data / "market/stocks_1min_2019_2020.parquet")
    bars = (
        bars.filter(symbol="TSLA").tail(20_000).select(pl.col("timestamp").alias("time"), *columns)
    )

    with pytest.raises(volbreak.RefusedFileError, match=f"give --timezone {zone}\\. If"):
        read(write(spelled(bars, zone=zone), tmp_path / "TSLA.csv"))


def test_taq_trades_agree_with_one_venue_cleaned_by_highfrequency(reference_data):
    expected = pl.read_csv(reference_data / "expected/taq_grid_nyse_only.csv")
    theirs = expected["price"].to_numpy().reshape(2, 79)

    ours = volbreak.read_grids(reference_data / "market/taq_trades_2018.csv")["prices"].to_numpy()

    np.testing.assert_allclose(ours, theirs, rtol=0.0015)
    returns = [np.diff(np.log(prices)).ravel() for prices in (ours, theirs)]
    assert np.corrcoef(*returns)[0, 1] >= 0.95


def test_shanghai_has_48_intervals(reference_data):
    path = reference_data / "market/shanghai_1min_2015_2019.zip"

    grids = volbreak.read_grids(path, calendar="XSHG")

    assert grids["prices"].to_numpy().shape == (998, 49)
    # The two days on which circuit breakers closed the market.
    assert not {dt.date(2016, 1, 4), dt.date(2016, 1, 7)} & set(grids["date"])


def test_every_row_of_every_file_has_one_outcome(reference_data):
    files = find_files([reference_data / "layouts", reference_data / "market"])
    for path in (path for path in files if not path.stem.endswith(("_venues", "_pilot"))):
        grids = grids_from_files([path], *options_and_settings(FLAGS.get(path.name, {})))

        assert sum(grids.row_counts.values()) == grids.readings[path].rows_read > 0


@pytest.mark.parametrize(
    ("name", "kind", "n_rows", "hour_in_utc"),
    [
        ("databento/ohlcv-1m.csv", "bars", 4, 9),
        ("databento/trades.csv", "trades", 4, 9),
        ("polygon/minute_aggs.csv", "bars", 1, 8),
        ("kibot/sample.txt", "bars", 5, 12),
        ("wrds/ctm.csv", "trades", 4, 9),
        ("wrds/monthly.csv", "trades", 4, 14),
        ("daily_taq/EQY_US_ALL_TRADE_20250701.psv", "trades", 27, 13),
    ],
)
def test_the_few_row_samples(reference_data, name, kind, n_rows, hour_in_utc):
    rows, reading = read(reference_data / "layouts" / name)

    assert (reading.format, reading.kind, reading.rows_read) == (name.split("/")[0], kind, n_rows)
    assert rows["time"][0].hour == hour_in_utc
    assert rows["price"].is_between(0.5, 5000).all()
