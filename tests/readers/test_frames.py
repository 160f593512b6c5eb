"""A frame in memory gives the rows that a file of it would."""

import datetime as dt

import pandas as pd
import pytest

from support.price_paths import TIME, price_path, read, spelled
from volbreak import RefusedFileError
from volbreak.readers.parts import NamedFrame, is_frame

BARS = price_path().bars()
EXPECTED = BARS.select(TIME.dt.convert_time_zone("UTC"), price="close", open="open")
INDEXED = BARS.to_pandas().set_index("time")
FRAMES = {
    "eager": BARS,
    "lazy, in no fixed order": BARS.lazy().unique(),
    "times as text": spelled(BARS),
    "pandas": BARS.to_pandas(),
    "a time index": INDEXED,
    "an unnamed local index": INDEXED.tz_localize(None).rename_axis(None),
    "an index of another name": INDEXED.rename_axis("Zeit"),
    "an index that is a column too": BARS.to_pandas().set_index("time", drop=False),
    "a fixed offset": INDEXED.tz_convert(dt.timezone(dt.timedelta(hours=5, minutes=30))),
    "periods": INDEXED.tz_localize(None).to_period("5min"),
    "Python objects": BARS.to_pandas().astype(object).assign(extra=[1, "a", {}] * 52),
}


@pytest.mark.parametrize("name", FRAMES)
def test_the_rows_of_a_frame(name):
    rows, reading = read(NamedFrame(FRAMES[name]), chunk_rows=50)

    assert is_frame(FRAMES[name])
    assert rows.sort("time").drop("symbol").rows() == EXPECTED.rows()
    assert set(rows["symbol"]) == {"FRAME"}
    assert (reading.kind, reading.stamp, reading.bar_seconds) == ("bars", "start", 300)


def test_an_index_of_symbols_and_times():
    frame = pd.concat({"NA": INDEXED, "BRK.B": INDEXED * 2})

    rows, _ = read(NamedFrame(frame))

    assert rows.filter(symbol="NA").drop("symbol").rows() == EXPECTED.rows()
    assert rows.filter(symbol="BRK.B")["price"].to_list() == (BARS["close"] * 2).to_list()


def test_a_series_is_named_after_its_stock():
    marks = price_path().marks()

    rows, reading = read(NamedFrame(marks.to_pandas().set_index("time")["price"].rename("GE")))

    assert rows.select("symbol", "price").rows() == [("GE", price) for price in marks["price"]]
    assert reading.kind == "marks"


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (BARS.clear(), "no rows"),
        (pd.DataFrame(), "no column|no rows"),
        (INDEXED.reset_index(drop=True), "no column is named like a time"),
        (INDEXED[["close", "close"]], "same name"),
        (BARS.lazy().select("time", "nothing"), "Polars cannot compute it"),
        (INDEXED.tz_convert("UTC").tz_localize(None), "--timezone UTC"),
    ],
)
def test_a_frame_is_refused_as_a_file_is(frame, message):
    with pytest.raises(RefusedFileError, match=f"^prices: .*({message})"):
        read(NamedFrame(frame, "prices"))
