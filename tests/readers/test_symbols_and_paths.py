import datetime as dt
import sys
from pathlib import PurePosixPath

import polars as pl
import pytest

from support.price_paths import price_path, read, spelled, write
from volbreak import RefusedFileError, VolbreakError
from volbreak.readers.file_names import date_in_path, symbol_in_path
from volbreak.readers.options import ReadingOptions
from volbreak.readers.read import path_facts
from volbreak.readers.vendors import GENERIC
from volbreak.sources.discovery import find_files
from volbreak.wording.phrases import short_names

MARKS = spelled(price_path().marks())
SYMBOLS = [
    "NA",
    "NULL",
    "TRUE",
    "T",
    "BRK.B",
    "000001",
    "10107",
    "1E5",
    "END",
    "O'N",
    'A"B',
    "A,B",
    "BCpC",
    "Ticker",
]


def of_symbols(symbols, **more):
    return pl.concat(MARKS.select(pl.lit(s).alias("symbol"), pl.all(), **more) for s in symbols)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
def test_symbols_stay_text(tmp_path, suffix):
    file = tmp_path / f"all{suffix}"
    of_symbols(SYMBOLS).write_excel(file) if suffix == ".xlsx" else write(of_symbols(SYMBOLS), file)

    rows, reading = read(file)

    assert rows["symbol"].to_list() == [symbol for symbol in SYMBOLS for _ in range(MARKS.height)]
    assert (reading.symbol_from, reading.kind) == ("column", "marks")


@pytest.mark.parametrize("symbol", SYMBOLS)
def test_any_symbol_can_come_first(tmp_path, symbol):
    rows, _ = read(write(of_symbols([symbol]), tmp_path / "one.csv"))

    assert rows["symbol"].to_list() == [symbol] * MARKS.height


@pytest.mark.parametrize(
    ("stored", "symbol"), [(10107, "10107"), (10107.0, "10107"), (' ="007"', "007")]
)
def test_symbols_that_were_stored_as_something_else(tmp_path, stored, symbol):
    rows, _ = read(write(of_symbols([stored]).rename({"symbol": "PERMNO"}), tmp_path / "a.parquet"))

    assert set(rows["symbol"]) == {symbol}


def test_wrds_and_daily_taq_spell_a_share_class_alike(tmp_path):
    wrds = (
        "DATE,TIME_M,SYM_ROOT,SYM_SUFFIX,PRICE\n20240313,9:30:01,BRK,B,400\n20240313,9:30:02,NA,,5"
    )
    taq = (
        "Time|Symbol|Sale Condition|Trade Price|Trade Correction Indicator\n093001000|BRK B||400|00"
    )

    from_wrds, _ = read(write(wrds, tmp_path / "ctm.csv"))
    from_taq, _ = read(write(taq, tmp_path / "TRADE_20240313"))

    assert from_wrds["symbol"].to_list() == ["BRK.B", "NA"]
    assert from_taq.select(from_wrds.columns).row(0) == from_wrds.row(0)


def test_the_flag_renames_one_stock_but_never_merges_two(tmp_path):
    rows, reading = read(write(of_symbols(["FB"]), tmp_path / "a.csv"), symbol="META")

    assert (set(rows["symbol"]), reading.symbol_from) == ({"META"}, "flag")
    with pytest.raises(RefusedFileError, match="line 160: --symbol is for a file of one stock"):
        read(write(of_symbols(["FB", "GS"]), tmp_path / "a.csv"), symbol="META", chunk_rows=158)


@pytest.mark.parametrize(
    ("path", "symbol"),
    [
        ("aapl.csv", "AAPL"),
        ("tsla_15min_2017_2023.csv", "TSLA"),
        ("BRK.B.CSV.gz", "BRK.B"),
        ("BRK-B-5min.csv", "BRK-B"),
        ("BRK_A_1min.csv", "BRK_A"),
        ("000001.XSHG_1min.csv", "000001.XSHG"),
        ("600000.parquet", "600000"),
        ("2024-01-02_IBM_trades (1).csv", "IBM"),
        ("IBM-2024-01-02.csv", "IBM"),
        ("IBM_2024_01.csv", "IBM"),
        ("TQQQ_5.txt", "TQQQ"),
        ("stock_5.csv", "STOCK_5"),
        ("DATA_1min.csv", "DATA"),
        ("ibm/1min/2024/01/20240102.csv", "IBM"),
        ("ibm/2024/01/02.csv", "IBM"),
        ("IBM/data.csv", "IBM"),
        ("landing/prices.csv", "PRICES"),
        ("symbol=BRK%2FB/date=2024-01-02/part-0.parquet", "BRK/B"),
        ("EURUSD_M5_202401020000_202403292355.csv", "EURUSD"),
        ("IBM_2024-01-02T09-30-00Z.feather", "IBM"),
        ("IBM_20240102_153000.csv", "IBM"),
        ("IBM_01.02.2024-29.03.2024.csv", "IBM"),
        ("IBM_1704205800.csv", "IBM"),
        ("20240102_1301.csv", "1301"),
        ("trades_20240102_150019.csv", "150019"),
        ("SZ_20240102_000001.csv", "SZ_000001"),
        ("code=600000/part-00001-1a2b3c4d-9f.c000.snappy.parquet", "600000"),
        ("stock_id=IBM/exchange=NYSE/year=2024/data_0.parquet", "IBM"),
        ("asset=equity/IBM.csv", "IBM"),
        ("code=IBM/000000_0", "IBM"),
        ("ric=IBM/4f1c2a9e8b7d4c6fa0b1c2d3e4f5a6b7-0.parquet", "IBM"),
        ("Equity/IBM US Equity/TRADE/5m/2024-01-02.parquet", "IBM_US_EQUITY"),
        ("IBM/QUOTES_20240102.csv", "IBM"),
        ("ibm/part-00003-1a2b.parquet", "IBM"),
        ("landing/data_600000.csv", "600000"),
        ("US/BAR/2024-01-02.csv", "BAR"),
        ("IBM.zip/2024-01-02.csv", "IBM"),
    ],
)
def test_the_symbol_in_a_path(path, symbol):
    assert symbol_in_path(PurePosixPath("/files", path), GENERIC) == symbol


@pytest.mark.parametrize(
    ("path", "date"),
    [
        ("2020-01-01/TRADE_20240102.gz", dt.date(2024, 1, 2)),
        ("2024/01/02/IBM.csv", dt.date(2024, 1, 2)),
        ("IBM_20240102_20240105.csv", None),
        ("IBM_20240231.csv", None),
    ],
)
def test_the_date_in_a_path(path, date):
    assert date_in_path(PurePosixPath("/files", path)) == date


@pytest.mark.parametrize(
    ("name", "symbol"),
    [("NYSE_ACME_B", "ACME_B"), ("NYSE_F", "F"), ("CME_MINI_DL_ES1!", "ES1!"), ("QQQ", "QQQ")],
)
def test_tradingview_names_lose_only_their_exchange(tmp_path, name, symbol):
    rows, _ = read(write(spelled(price_path().bars()), tmp_path / f"{name}, 5.csv"))

    assert set(rows["symbol"]) == {symbol}


def test_databentos_numbers_are_symbols_only_with_a_warning(tmp_path):
    text = "ts_event,rtype,instrument_id,action,price\n"
    text += "2024-03-13T14:00:00Z,0,77,T,1.5\n2024-03-14T14:30:00Z,0,91,T,1.5\n"
    file = write(text, tmp_path / "trades.csv")

    assert "can change from day to day" in read(file)[1].notes[0]
    assert read(file, symbol="ABC")[0]["symbol"].to_list() == ["ABC", "ABC"]
    with pytest.raises(RefusedFileError, match=r"line 4: .* has '91' and '92'"):
        read(write(text + "2024-03-14T15:00:00Z,0,92,T,9.5\n", file), symbol="ABC", chunk_rows=1)


def test_files_are_named_by_as_much_of_their_path_as_tells_them_apart():
    names = ["A/TRADE/1.csv", "B/TRADE/1.csv", "QUOTE/1.csv", "2.csv"]
    paths = [PurePosixPath("/lake", name) for name in names]

    assert [short_names(paths * 2)[path].replace("\\", "/") for path in paths] == names


def test_folders_and_globs(tmp_path):
    data = ["b.csv", "[a].csv", "a.csv", "sub/LICN.csv"]
    for name in [*data, "README", "licence.txt", ".hidden.csv", ".git/c.csv", "~$b.xlsx", "n.md"]:
        write("", tmp_path / name)
    (tmp_path / "sub/loop").symlink_to(tmp_path)
    (tmp_path / "empty").mkdir()

    def found(*patterns):
        paths = find_files(tmp_path / pattern for pattern in patterns)
        return [path.relative_to(tmp_path).as_posix() for path in paths]

    assert found(".") == ["[a].csv", "a.csv", "b.csv", "sub/LICN.csv"]
    assert found("b.csv", "*.*") == ["b.csv", "[a].csv", "a.csv"]
    assert found("[a].csv", "README") == ["[a].csv", "README"]
    assert found("empty") == []
    with pytest.raises(VolbreakError, match="no such file"):
        found("*.parquet")


def test_partial_downloads_are_read_only_when_named(tmp_path):
    for name in ["a.csv", "b.csv.crdownload", "c.csv.PART", "d.csv.download/d.csv"]:
        write("", tmp_path / name)
    partial = []

    assert find_files([tmp_path], partial.append) == [tmp_path / "a.csv"]
    assert find_files([tmp_path / "*.csv*"]) == [tmp_path / "a.csv"]
    assert [path.name for path in partial] == ["b.csv.crdownload", "c.csv.PART", "d.csv.download"]
    assert find_files(partial[:1]) == partial[:1]


def test_what_a_file_takes_from_its_path(tmp_path):
    dateless = write("time,price\n09:30:00,1\n", tmp_path / "ibm/20240102.csv")
    whole = write(of_symbols(["GS"]), tmp_path / "ibm/20240103.csv")
    elsewhere, options = tmp_path / "ge/20240105.csv", ReadingOptions()

    assert path_facts(dateless, options) == [("generic", "IBM", dt.date(2024, 1, 2))]
    assert path_facts(dateless, options, elsewhere) == [("generic", "GE", dt.date(2024, 1, 5))]
    assert path_facts(whole, options, elsewhere) == [("generic", None, None)]
    assert path_facts(elsewhere, options) is None


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow only valid names")
def test_parquet_under_a_name_that_is_not_utf8(tmp_path):
    rows, _ = read(write(of_symbols(["GS"]), tmp_path / "c\udce9.parquet"))

    assert rows["price"].to_list() == MARKS["price"].to_list()
