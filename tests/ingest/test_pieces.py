import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from volbreak.calendars.calendar import load_calendar
from volbreak.ingest.pieces import MAX_PIECE_ROWS, pack, unpack

OPEN = 1_614_609_000 * 10**9  # 1 March 2021, 09:30 in New York


def test_packing_loses_nothing_and_keeps_the_order_of_ties():
    rng = np.random.default_rng(0)
    n = 10_000
    rows = pl.DataFrame(
        {
            "symbol": rng.choice(["A", "B"], n),
            "time": OPEN
            + rng.integers(2, size=n) * 86_400 * 10**9
            + rng.integers(999, size=n) * 10**8,
            "price": rng.random(n),
            "condition": rng.choice(["@", "F I"], n),
        }
    )
    pieces = pack(rows, load_calendar(), "trades", 0)
    assert pieces["n_rows"].max() == MAX_PIECE_ROWS
    unpacked = unpack(pieces, "ticker").rename({"ticker": "symbol"}).select(rows.columns)
    assert_frame_equal(
        unpacked.sort("symbol", maintain_order=True),
        rows.sort("symbol", "time", maintain_order=True),
    )


def test_pieces_with_and_without_a_list_unpack_together():
    mark = pl.DataFrame({"symbol": "A", "time": [OPEN], "price": [1.0]})
    bars = pl.DataFrame(
        {"symbol": "A", "time": [OPEN + 1, OPEN + 2], "open": [2.0, 3], "price": 4.0}
    )
    pieces = [pack(mark, load_calendar(), "marks", 0), pack(bars, load_calendar(), "bars", 60)]
    rows = unpack(pl.concat([*pieces, pieces[0]]), "kind")
    assert rows["open"].to_list() == [None, 2, 3, None]
    assert (rows["time"] - OPEN).to_list() == [0, 1, 2, 0]
