"""Files as people and spreadsheets save them give the clean file's rows."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile

import polars as pl
import pytest
import xlsxwriter
import zstandard

from support.price_paths import TIME, grid_of, price_path, read, spelled, write

PATH = price_path(level=1000)  # prices on both sides of a thousand
BARS = PATH.bars()
CLEAN = spelled(BARS).write_csv()
HEADER, *LINES = CLEAN.splitlines(keepends=True)
BODY = "".join(LINES)
EXPECTED = BARS.select(
    symbol=pl.lit("ABC"), time=TIME.dt.convert_time_zone("UTC"), price="close", open="open"
)
WALL = TIME.dt.replace_time_zone(None)
EXCEL_DAYS = WALL.dt.epoch("s") / 86400 + 25569


def with_numbers(spell, separator=","):
    prices = pl.col("open", "close").map_elements(spell, pl.String)
    return spelled(BARS).with_columns(prices).write_csv(separator=separator)


def with_times(*columns, **named):
    return BARS.select(*columns, pl.exclude("time"), **named)


def text(spelling):
    return TIME.dt.to_string(spelling)


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def saved(writer):
    writer(data := io.BytesIO())
    return data.getvalue()


def parquet(rows):
    return saved(rows.write_parquet)


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "a code page": ("Cours de la Société\n" + CLEAN).encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": with_numbers(lambda price: str(price).replace(".", ",")),
    "thousands commas": with_numbers("{:,.2f}".format),
    "thousands points": with_numbers(
        lambda p: f"{p:_.2f}".replace(".", ",").replace("_", "."), ";"
    ),
    "thousands spaces": with_numbers(lambda p: f"{p:_.2f}".replace("_", "\xa0"), "\t"),
    "three decimals": with_numbers(lambda price: f"{price:.3f}".replace(".", ","), ";"),
    "dollars": with_numbers("${}".format),
    "exponents": with_numbers("{:.6E}".format),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": spelled(BARS, "%Y-%m-%dT%H:%M").write_csv().replace(",", "   "),
    "space after commas": CLEAN.replace(",", ", "),
    "quotes everywhere": spelled(BARS).write_csv(quote_style="always").replace(",", " , "),
    "header spelling": " Date Time ,OPEN,<High>,low ,Close (USD),Vol.\n" + BODY,
    "titles": 'sep=,\nPrice by time, ABC\n"Exported:",2024-03-15\n\n' + CLEAN,
    "group names": ",Price,,,,\n" + CLEAN,
    "indicators": spelled(BARS).with_columns(**{"50 EMA": 1, "200 EMA": 2}),
    "units": HEADER + ",USD,USD,USD,USD,shares\n" + BODY,
    "blank rows": HEADER + "\n  \n,,,,,\n".join(LINES) + "\n\n,,\n",
    "joined files": "".join(
        ["\ufeffABC\n", HEADER, *LINES[:78], "\ufeffABC\n", HEADER, *LINES[78:]]
    ),
    "footers": CLEAN + "Total,,,,,31200000\n# the end\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "a note of two lines": spelled(BARS).with_columns(note=pl.lit('a,\n"b"')),
    "other column order": spelled(BARS).select(reversed(BARS.columns)),
    "a pandas index": "," + CLEAN.removeprefix("time,"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zstd in two frames": zstandard.compress(HEADER.encode()) + zstandard.compress(BODY.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"ABC.csv": CLEAN, "README.txt": "Simulated", "__MACOSX/._ABC.csv": "\0"}),
    "zip of days": zipped(
        {
            "ABC/2024-03-13.csv.gz": gzip.compress((HEADER + "".join(LINES[:78])).encode()),
            "ABC/2024-03-14.parquet": parquet(BARS[78:]),
        }
    ),
    "Arrow": saved(BARS.write_ipc),
    "a compressed Arrow stream": gzip.compress(saved(BARS.write_ipc_stream)),
    "Japanese names": "日時,始値,高値,安値,終値,出来高\n" + BODY,
    "month first": spelled(BARS, "%-m/%-d/%Y %-H:%M"),
    "day first": spelled(BARS, "%d.%m.%Y %H:%M:%S"),
    "two-digit years": spelled(BARS, "%m/%d/%y %H:%M"),
    "AM and PM": spelled(BARS, "%m/%d/%Y %-I:%M:%S %p"),
    "month names": spelled(BARS, "%a, %B %-d, %Y %I:%M%P"),
    "SAS": spelled(BARS, "%d%b%Y:%H:%M:%S"),
    "MetaTrader": spelled(BARS, "%Y.%m.%d %H:%M"),
    "packed": spelled(BARS, "%Y%m%d %H%M%S"),
    "digits": spelled(BARS, "%Y%m%d%H%M"),
    "a zone's abbreviation": spelled(BARS, "%Y-%m-%d %H:%M:%S %Z", "America/Los_Angeles"),
    "a zone's name": spelled(BARS, "%Y%m%d  %H:%M:%S US/Central", "America/Chicago"),
    "an offset": spelled(BARS, "%d.%m.%Y %H:%M:%S.000 GMT%z", "Asia/Kolkata"),
    "a zone in the header": spelled(BARS, zone="UTC").rename({"time": "Time (UTC)"}),
    "mixed spellings": with_times(
        pl.concat_list(map(text, ["%F %T", "%-m/%-d/%Y %R", "%d.%m.%Y %T", "%d-%b-%y %r", "%s"]))
        .list.get(pl.int_range(pl.len()) % 5)
        .alias("time")
    ),
    **{f"epoch {unit}": with_times(TIME.dt.epoch(unit)) for unit in ("s", "ms", "us", "ns")},
    "epoch with a point": with_times(TIME.dt.epoch("s").cast(float)),
    "Excel's days": with_times(EXCEL_DAYS.round(6)),
    "Excel's days and shares": with_times(date=EXCEL_DAYS.floor(), time=(EXCEL_DAYS % 1).round(9)),
    "HHMM": with_times(date=text("%Y%m%d"), time=text("%-H%M")),
    "HHMMSS": with_times(date=text("%d-%b-%Y"), time=text("%-H%M%S")),
    "a date beside the timestamp": with_times(date=text("%F"), timestamp=text("%F %T")),
    "a date at midnight": with_times(date=text("%F 00:00:00"), time=text("%I:%M %p")),
    "Parquet parts": parquet(with_times(date=TIME.dt.date(), time=WALL - WALL.dt.truncate("1d"))),
    "Parquet in milliseconds": parquet(with_times(WALL.dt.cast_time_unit("ms"))),
    "Parquet decimals": parquet(
        BARS.with_columns(pl.col("open", "close").cast(str).cast(pl.Decimal(9, 2)))
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_the_clean_files_rows_come_back(tmp_path, name):
    rows, reading = read(write(SAVED[name], tmp_path / "ABC.csv"), chunk_rows=100)

    assert rows.rows() == EXPECTED.rows()
    assert (reading.kind, reading.stamp, reading.bar_seconds) == ("bars", "start", 300)
    assert reading.rows_read == 156


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (BODY, {"columns": "time,open,-,-,close"}),
        ("Report\n" + CLEAN, {"columns": ["timestamp", "open", "high", "low", "close", "-"]}),
        (BODY, {"columns": "time=1,open=2,close=5"}),
        ("Zeit,Erster,h,l,Letzter,v\n" + BODY, {"columns": "time=zeit,open=Erster,close=5"}),
        ("time,open,close,low,Last,v\n" + BODY, {"columns": {"close": "Last"}}),
        (
            ("时间,open,h,l,收盘,v\n" + BODY).encode("gbk"),
            {"columns": "time=时间,close=收盘", "encoding": "gbk"},
        ),
        (BODY, {"format": "firstrate"}),
        (with_numbers(lambda price: str(round(price * 100))), {"price_scale": 100}),
        (
            with_times(day=text("%F"), at=TIME.dt.time().cast(int) // 10**9),
            {"columns": "seconds=at"},
        ),
    ],
)
def test_any_other_layout_can_be_described(tmp_path, content, options):
    rows, _ = read(write(content, tmp_path / "ABC.csv"), **options)

    assert rows.rows() == EXPECTED.rows()


@pytest.mark.parametrize("epoch_1904", [False, True])
def test_a_workbook_with_a_title_notes_and_a_sheet_for_each_stock(tmp_path, epoch_1904):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx", {"date_1904": epoch_1904}) as book:
        book.add_worksheet("About").write(0, 0, "Simulated prices")
        day, clock = (book.add_format({"num_format": code}) for code in ("m/d/yy", "h:mm"))
        for symbol in ("NA", "ABC"):
            sheet = book.add_worksheet(symbol)
            sheet.write(1, 1, "Five-minute bars")
            sheet.write_row(3, 1, ["Date", "Time", "Open", "Close"])
            for row, (time, *prices) in enumerate(BARS.select(WALL, "open", "close").rows(), 4):
                sheet.write_datetime(row, 1, time.date(), day)
                sheet.write_number(row, 2, (time.hour * 60 + time.minute) / 1440, clock)
                sheet.write_row(row, 3, [prices[0], prices[1] / 1024])

    rows, reading = read(tmp_path / "book.xlsx")

    assert rows["symbol"].to_list() == ["NA"] * 156 + ["ABC"] * 156
    assert rows[156:].drop("price").rows() == EXPECTED.drop("price").rows()
    assert rows["price"][:156].to_list() == pytest.approx(list(BARS["close"] / 1024), rel=1e-14)
    assert reading.notes == ("The sheet 'About' was passed over: no prices were seen.",)


def test_stocks_side_by_side_as_yfinance_writes_them(tmp_path):
    body = spelled(BARS, "%F %T%:z").select("time", "close", c=pl.col("close") * 2, o="open", p=1)
    header = "Price,Close,Close,Open,Open\nTicker,ABC,7203.T,ABC,7203.T\nDatetime,,,,\n"

    rows, _ = read(write(header + body.write_csv(include_header=False), tmp_path / "two.csv"))

    assert rows.filter(symbol="ABC").rows() == EXPECTED.rows()
    assert rows.filter(symbol="7203.T")["price"].to_list() == (BARS["close"] * 2).to_list()


@pytest.mark.parametrize(
    "missing", ["", "NA", "n/a", "#N/A", "null", "-", "NaN", "0", "-1", "inf", "#DIV/0!", "#WERT!"]
)
def test_a_missing_price_leaves_its_interval_empty(tmp_path, missing):
    marks = spelled(PATH.marks()).cast(str)
    marks[10, "price"] = missing

    grid = grid_of(write(marks, tmp_path / "ABC.csv"))

    expected = PATH.grid()
    expected[dt.date(2024, 3, 13)][10] = expected[dt.date(2024, 3, 13)][9]
    assert grid == expected


def test_the_hours_that_clocks_repeat_and_skip(tmp_path):
    walls = ["2023-11-05 00:30", "2023-11-05 01:30", "2024-03-10 02:30", "2024-03-10 03:31"]
    file = write(pl.DataFrame({"time": walls, "price": 1.0}), tmp_path / "BTC.csv")

    rows, _ = read(file, calendar="24/7", timezone="America/New_York", kind="trades")

    assert rows["time"].dt.to_string("%R").to_list() == ["04:30", "06:30", "07:30", "07:31"]


def test_fixed_point_prices_with_a_missing_one(tmp_path):
    lines = ["ts_event,rtype,instrument_id,action,price"] + [
        f"171034020{second}000000001,0,77,T,{price}"
        for second, price in enumerate([101_250_000_000, 2**63 - 1, "101.250000000", 101])
    ]

    rows, _ = read(write("\n".join(lines), tmp_path / "trades.csv"))

    assert rows["price"].to_list() == [101.25, None, 101.25, 101]
    assert rows["symbol"].to_list() == ["77"] * 4


def test_bars_keep_their_volumes(tmp_path):
    bars = spelled(BARS[:4]).with_columns(volume=pl.Series(["1,200", "0", "n/a", "2.5"]))

    rows, _ = read(write(bars, tmp_path / "ABC.csv"), volume=True)

    assert rows["volume"].to_list() == [1200, 0, None, 2.5]


@pytest.mark.parametrize(
    ("written", "prices"),
    [
        (["6700000", "5000250000000"], [0.0067, 5000.25]),
        (["12000000.000000000", "0.006700000"], [12_000_000, 0.0067]),
    ],
)
def test_databentos_scale_is_the_files(tmp_path, written, prices):
    rows = [f"171034020000000000{n},0,{n},T,{price}\n" for n, price in enumerate(written)]
    text = "ts_event,rtype,instrument_id,action,price\n" + "".join(rows)

    assert read(write(text, tmp_path / "trades.csv"))[0]["price"].to_list() == prices


def test_numbers_for_sale_conditions_count_only_if_their_vendor_is_known(tmp_path):
    trades = price_path().ticks()[:4].with_columns(conditions=pl.Series([[0], [14, 41], [], [12]]))
    file = write(trades, tmp_path / "ABC.parquet")

    rows, reading = read(file)

    assert rows["condition"].to_list() == [None] * 4
    assert "--format polygon" in reading.notes[0]
    assert read(file, format="polygon")[0]["condition"].to_list() == ["@", "F@", None, "T"]
