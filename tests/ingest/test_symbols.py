import datetime as dt

import polars as pl
import pytest

from volbreak import SettingsError
from volbreak.ingest.pieces import with_symbols
from volbreak.readers.lookups import read_symbol_map

HEADER = "ticker,symbol,first_date,last_date\n"


@pytest.mark.parametrize(
    ("encoding", "separator"), [("utf-8", ","), ("utf-8-sig", ";"), ("utf-16", "\t")]
)
def test_renames_and_reuse(tmp_path, encoding, separator):
    text = HEADER + "FB,META,,2022-06-08\n\nMETA,METV,,2022-01-28\nNA,000001,,\n"
    (tmp_path / "map.csv").write_text(text.replace(",", separator), encoding=encoding)
    days = pl.DataFrame(
        [
            ("FB", dt.date(2022, 6, 8)),
            ("FB", dt.date(2025, 7, 1)),
            ("META", dt.date(2022, 1, 28)),
            ("META", dt.date(2022, 6, 9)),
            ("NA", dt.date(2022, 6, 9)),
        ],
        schema=["ticker", "date"],
        orient="row",
    )
    symbols = with_symbols(days, read_symbol_map(tmp_path / "map.csv"))["symbol"]
    assert symbols.to_list() == ["META", "FB", "METV", "META", "000001"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("old,new\nA,B\n", "needs the header ticker,symbol,first_date,last_date"),
        (HEADER + "A,B,01/02/2020,\n", "line 2: .* YYYY-MM-DD"),
        (HEADER + "A,B,,2020-01-02\nA,C,2020-01-02,\n", "A stands for B and for C overlap"),
    ],
)
def test_a_wrong_map_is_refused(tmp_path, text, message):
    (tmp_path / "map.csv").write_text(text)
    with pytest.raises(SettingsError, match=rf"map\.csv: .*{message}"):
        read_symbol_map(tmp_path / "map.csv")
