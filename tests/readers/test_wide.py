"""Tables with a column for each stock, time or day, and times in several columns."""

import io

import pandas as pd
import polars as pl
import pytest

from support.price_paths import TIME, price_path, read, spelled, write
from volbreak import RefusedFileError
from volbreak.readers.parts import NamedFrame

MARKS = price_path().marks()
BARS = price_path().bars()
ROWS = MARKS.select(pl.lit("ABC"), TIME.dt.convert_time_zone("UTC"), "price").rows()


def prices(seed):
    return price_path(seed=seed, level=20 + 7 * seed).marks()["price"]


def wide(*tickers):
    columns = [prices(seed).alias(ticker) for seed, ticker in enumerate(tickers)]
    return MARKS.select("time").with_columns(columns)


def by_symbol(rows):
    return {s: group["price"].to_list() for (s,), group in rows.sort("time").group_by("symbol")}


def expected(*tickers):
    return {ticker: prices(seed).to_list() for seed, ticker in enumerate(tickers)}


def saved(frame, writer, **options):
    getattr(frame, writer)(data := io.BytesIO(), **options)
    return data.getvalue()


def text(spelling):
    return TIME.dt.to_string(spelling)


SAVED = {
    "CSV": spelled,
    "a title, semicolons and decimal commas": lambda table: (
        "Closes\n\n" + spelled(table).write_csv(separator=";", decimal_comma=True)
    ),
    "joined files": lambda table: spelled(table[:79]).write_csv() + spelled(table[79:]).write_csv(),
    "date and time apart": lambda table: table.select(
        text("%F").alias("Date"), text("%R").alias("Time"), pl.exclude("time")
    ),
    "row numbers": lambda table: saved(spelled(table).to_pandas(), "to_csv"),
    "an unnamed index": lambda table: saved(
        table.to_pandas().set_index("time").rename_axis(None), "to_parquet"
    ),
    "a column of remarks, and the time last": lambda table: spelled(table).select(
        pl.exclude("time"), pl.lit("checked").alias("remark"), "time"
    ),
    "Feather": lambda table: saved(table, "write_ipc"),
    "a workbook": lambda table: saved(spelled(table), "write_excel"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_column_for_each_stock(tmp_path, name):
    tickers = ["C", "DAY", "O", "BRK.B", "NA", "LOW", "7203.T", "MID", "SIZE"]

    rows, reading = read(write(SAVED[name](wide(*tickers)), tmp_path / "a.csv"), chunk_rows=500)

    assert by_symbol(rows) == expected(*tickers)
    assert (reading.format, reading.kind, reading.symbol_from) == ("wide", "marks", "column")


def test_a_wide_frame_with_a_late_listing_and_tickers_like_times():
    table = wide("0930", "0935", "0940").to_pandas().set_index("time")
    table.iloc[:79, 0] = None

    rows, _ = read(NamedFrame(table))

    assert by_symbol(rows) == expected("0930", "0935", "0940") | {"0930": prices(0)[79:].to_list()}


@pytest.mark.parametrize(
    "tickers",
    [
        ("O", "C"),
        ("C", "L", "H", "O", "V"),
        ("o", "c", "ge"),
        ("O", "C", "vwap"),
        ("MID", "IV"),
        ("aapl", "ge"),
        ("GE",),
    ],
)
def test_a_header_that_may_be_fields_needs_the_flag(tmp_path, tickers):
    file = write(spelled(wide(*tickers)), tmp_path / "a.csv")

    with pytest.raises(RefusedFileError, match="--format wide"):
        read(file)
    assert by_symbol(read(file, format="wide")[0]) == expected(*tickers)


@pytest.mark.parametrize("header", ["t,o,h,l,c,v", "T,O,H,L,C,V", "TIME,O,X,Y,C,N"])
def test_initials_over_the_prices_of_bars_are_still_bars(tmp_path, header):
    body = spelled(BARS).write_csv(include_header=False)

    rows, _ = read(write(f"{header}\n{body}", tmp_path / "ABC.csv"))

    assert rows.select("open", "price").rows() == BARS.select("open", "close").rows()


@pytest.mark.parametrize(
    "header",
    ["TIME,ERSTER,HOCH,TIEF,LETZTER,UMSATZ", "TIME,ERSTER,HOCH,TIEF,LETZTER", "TIME,BID,ASK"],
)
def test_one_stocks_fields_are_not_taken_for_tickers(tmp_path, header):
    body = spelled(BARS)[:, : header.count(",") + 1].write_csv(include_header=False)

    with pytest.raises(RefusedFileError, match="--columns"):
        read(write(f"{header}\n{body}", tmp_path / "ABC.csv"))


def test_faults_in_a_wide_table_are_named(tmp_path):
    table = spelled(wide("GE", "GS")).cast(str)
    table[100, "GS"] = "halted"

    with pytest.raises(RefusedFileError, match="line 102: the price 'halted'"):
        read(write(table, tmp_path / "a.csv"))
    with pytest.raises(RefusedFileError, match="2 columns are named 'GE'"):
        read(write(table.write_csv().replace("GS", "GE"), tmp_path / "a.csv"))


@pytest.mark.parametrize("label", ["%H:%M", "%-I:%M %p", "%-H%M", "X%H.%M.%S"])
def test_a_row_for_each_day(tmp_path, label):
    long = MARKS.select("price", date=text("%d.%m.%Y"), at=text(label))

    rows, _ = read(write(long.pivot("at", index="date"), tmp_path / "abc.csv"), chunk_rows=50)

    assert rows.sort("time").rows() == ROWS


def test_a_row_for_each_stock_and_day_or_for_each_time(tmp_path):
    long = MARKS.select("price", ticker=pl.lit("ABC"), date=TIME.dt.date(), time=text("%R"))
    by_day = write(long.pivot("time", index=["ticker", "date"]), tmp_path / "a.parquet")
    by_time = write(long.pivot("date", index="time", values="price"), tmp_path / "abc.csv")

    assert read(by_day)[0].sort("time").rows() == read(by_time)[0].sort("time").rows() == ROWS


@pytest.mark.parametrize(
    "save",
    [
        lambda frame: saved(frame, "to_parquet"),
        lambda frame: saved(frame.swaplevel(axis=1), "to_parquet"),
        lambda frame: saved(frame.reset_index(), "to_parquet"),
        lambda frame: saved(frame.swaplevel(axis=1), "to_csv"),
        NamedFrame,
    ],
    ids=["Parquet", "by ticker", "without an index", "CSV by ticker", "in memory"],
)
def test_a_yfinance_download_with_two_levels_of_names(tmp_path, save):
    one = BARS.to_pandas().set_index("time").rename_axis("Datetime").rename(columns=str.title)
    both = pd.concat({"ABC": one, "O": one * 2}, axis=1, names=["Ticker", "Price"])
    content = save(both.swaplevel(axis=1).sort_index(axis=1))
    source = write(content, tmp_path / "download") if isinstance(content, bytes) else content

    rows, reading = read(source, volume=True)

    found = rows.select("open", "price", "volume")
    assert found[:156].rows() == BARS.select("open", "close", "volume").rows()
    assert found[156:].rows() == (found[:156] * 2).rows()
    assert rows["symbol"].to_list() == ["ABC"] * 156 + ["O"] * 156
    assert (reading.format, reading.stamp) == ("yfinance", "start")


NAMES = ("year", "month", "day", "hour", "minute", "second")
PARTS = {name: getattr(TIME.dt, name)() for name in NAMES}
CLOCK = {name: PARTS[name] for name in ("hour", "minute", "second")}


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize(
    "columns",
    [
        {"date": text("%Y%m%d"), **CLOCK},
        {"Day": TIME.dt.date(), "Hr": PARTS["hour"].cast(float), "Min": PARTS["minute"]},
        PARTS,
        {"year": PARTS["year"], "month": PARTS["month"], "day": PARTS["day"], "time": text("%R")},
        {"timestamp": text("%F %T"), "hour": pl.lit(1), "minute": pl.lit(2)},
    ],
    ids=["a date", "other names", "six parts", "a clock", "parts beside the whole"],
)
def test_a_column_for_each_part_of_the_time(tmp_path, columns, suffix):
    rows, _ = read(write(MARKS.select("price", **columns), tmp_path / f"ABC{suffix}"))

    assert rows.rows() == ROWS


def test_parts_of_the_time_without_a_header(tmp_path):
    body = "2024-03-13,9,30,1.25,100\n2024-03-13,9,30,12,101\n2024-03-13,9,61,0,102\n"
    columns = "date,hour,minute,second,price"

    rows, _ = read(write(body[: body.index("101") + 3], tmp_path / "a.csv"), columns=columns)

    assert rows["time"].dt.to_string("%T%.3f").to_list() == ["13:30:01.250", "13:30:12.000"]
    with pytest.raises(RefusedFileError, match="line 3: '2024-03-13 09:61:00' is not a date"):
        read(write(body, tmp_path / "a.csv"), columns=columns)
