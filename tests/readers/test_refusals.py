"""A file that cannot be read with certainty is refused, with the cause and the line."""

import contextlib
import datetime as dt
import gzip
import io
import pickle
import random
import zipfile

import polars as pl
import pytest
import zstandard
from pydantic import ValidationError

from support.price_paths import TIME, price_path, read, spelled, write
from volbreak import RefusedFileError
from volbreak.errors import naming_arguments
from volbreak.readers.options import ReadingOptions

BARS = price_path().bars()
CLEAN = spelled(BARS).write_csv()
HEADER, *LINES = CLEAN.splitlines(keepends=True)
DAILY = price_path("2024-01-02", 30).bars().group_by(TIME.dt.date().alias("day")).last().drop("day")


def with_line_50(line):
    return "".join([HEADER, *LINES[:48], line + "\n", *LINES[48:]])


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return data.getvalue()


def saved(rows, writer="write_parquet"):
    getattr(rows, writer)(data := io.BytesIO())
    return data.getvalue()


PACKED = {
    "text": CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "zstd": zstandard.compress(CLEAN.encode()),
    "zip": zipped(ABC=CLEAN),
    "parquet": saved(BARS),
    "arrow": saved(BARS, "write_ipc"),
    "xlsx": saved(spelled(BARS), "write_excel"),
}
BROKEN = {
    "empty": (b"", None, "empty"),
    "blank": ("\n \n,,\n", None, "empty"),
    "header alone": (HEADER, None, "no rows"),
    "Parquet without rows": (saved(BARS.clear()), None, "no rows"),
    "cut in a row": (CLEAN[:-12], 157, "expected 6 cells, but found 5"),
    "cut in a quote": (CLEAN + '"2024-03-15 09:30', 158, "quotes do not pair up"),
    "ditto marks": (
        with_line_50('2024-03-13 13:30,1,1,1,1,"\n' * 2),
        50,
        "runs on over whole rows",
    ),
    "a duration for a price": (saved(BARS.with_columns(close=TIME - TIME)), None, "not a number"),
    "cut in UTF-16": (CLEAN.encode("utf-16")[:-1], None, "cut short"),
    **{f"cut {k}": (PACKED[k][:-20], None, "cut short") for k in PACKED if k != "text"},
    "bare decimal comma": (with_line_50("2024-03-13 13:30:00,1,1,1,100,5,7"), 50, "in quotes"),
    "one short row, one long": (with_line_50("2024-03-13 13:30,1,1,1,1\n1,1,1,1,1,1,1"), 50, "5"),
    "word for a price": (with_line_50("2024-03-13 13:30:00,1,1,1,halted,7"), 50, "'halted'"),
    "word for a time": (with_line_50("soon,1,1,1,1,7"), 50, "'soon' is not a date"),
    "spreadsheet error": (with_line_50("#VALUE!,1,1,1,1,7"), 50, "'#VALUE!' is not a date"),
    "no time": (with_line_50(",1,1,1,1,7"), 50, "no time"),
    "no such day": (with_line_50("2024-02-30 10:00:00,1,1,1,1,7"), 50, "not a date"),
    "no such hour": (with_line_50("2024-03-13 25:00:00,1,1,1,1,7"), 50, "not a date"),
    "no such zone": (with_line_50("2024-03-13 10:00:00 XYZ,1,1,1,1,7"), 50, "not a date"),
    "1970": (with_line_50("1970-01-01 00:00:00,1,1,1,1,7"), 50, "outside the years"),
    "a year that wraps round": (with_line_50("2608-10-01 10:00:00,1,1,1,1,7"), 50, "outside"),
    "ruined epoch": (with_line_50("1.71E+12,1,1,1,1,7"), 50, "lost its digits"),
    "another header": (with_line_50("time,close,high,low,open,volume"), 50, "'time' is not"),
    "zero bytes": (with_line_50("\0" * 40), 50, "zero bytes"),
    "after blank lines": ("Title\r\n\r\n" + HEADER + "\n" + LINES[0] + "x,1,1,1,1,1", 6, "'x'"),
    "no symbol": ("symbol,time,price\nA,2024-03-13 10:00,1\n ,2024-03-13 10:05,1", 3, "no symbol"),
    "no date": ("time,price\n09:30:00,1\n09:35:00,1\n", 2, "has no date"),
    "bad correction": ("time,price,corr\n2024-03-13 10:00,1,0.7\n", 2, "correction indicator"),
    "header in the middle": (LINES[0] + CLEAN, 1, "above the header on line 2"),
    "no header": ("".join(LINES), 1, "--columns"),
    "unknown names": ("when,what\n2024-03-13 10:00,1\n", 1, "'when', 'what'.*--columns"),
    "two closes": ("time,close,Close\n2024-03-13 10:00,1,2\n", None, "--columns close=2"),
    "a server's answer": ('{\n  "Note": "Too many calls"\n}', None, "JSON or a web page"),
    "daily dates": (spelled(DAILY, "%F"), None, "daily bars"),
    "daily closes": (spelled(DAILY), None, "daily bars"),
    "one daily bar": (spelled(DAILY[0], "%F"), None, "daily bars"),
    "typed daily bars": (saved(DAILY.with_columns(TIME.dt.date())), None, "daily bars"),
    "typed gap": (saved(BARS.with_columns(TIME.shift(-1))), None, "row 156: the row has no time"),
    "nested prices": (saved(BARS.with_columns(close=pl.concat_list("close"))), None, "one close"),
    "stocks under an unknown name": (
        spelled(pl.concat(BARS.select("time", id=n, price=pl.col("close") * n) for n in (1, 2))),
        None,
        "several stocks.*--columns symbol=NAME",
    ),
    "a bad member": (zipped(A=CLEAN, B=with_line_50("x")), 50, "in 'B.csv', expected 6 cells"),
    "members that differ": (
        zipped(A=CLEAN, B=spelled(price_path().bars(1)).write_csv()),
        None,
        "'A.csv' holds bars of 5 minutes .* 'B.csv' holds bars of 1 minute",
    ),
    "an archive in an archive": (zipped(A=PACKED["zip"]), None, "archive inside an archive"),
    "an empty archive": (zipped(README="Simulated"), None, "no data files"),
    "Stata": (saved(spelled(BARS).to_pandas(), "to_stata"), None, "a Stata file.*read_stata"),
    "a pickle": (pickle.dumps(CLEAN), None, "a Python pickle"),
    "GBK": (("时间,开盘,h,l,收盘,v\n" + LINES[0]).encode("gbk"), 1, "Give --encoding gbk"),
    "Shift-JIS": (("日時,終値\n2024-03-13 10:00,1").encode("sjis"), 1, "--encoding shift_jis"),
    "a code page and unknown names": ("Время,Цена\n10:00,1".encode("cp1251"), 1, "--encoding"),
    "an endless line": (HEADER + "9" * 3_000_000, 2, "longer than 1 MiB"),
}


@pytest.mark.parametrize("name", BROKEN)
@pytest.mark.parametrize("chunk_rows", [31, 10**6])
def test_a_broken_file_is_refused(tmp_path, name, chunk_rows):
    content, line, cause = BROKEN[name]
    file = write(content, tmp_path / "ABC.csv")

    with pytest.raises(RefusedFileError, match=cause) as refusal:
        read(file, chunk_rows=chunk_rows)

    assert (refusal.value.path, refusal.value.line) == (file, line)


@pytest.mark.parametrize("pack", [gzip.compress, zstandard.compress, lambda data: zipped(A=data)])
def test_expansion_past_the_limit_is_refused(tmp_path, pack):
    file = write(pack((HEADER + LINES[0] * 700_000).encode()), tmp_path / "ABC.csv")

    with pytest.raises(RefusedFileError, match="more than 200 times its size"):
        read(file)


def test_what_is_no_file_is_refused(tmp_path):
    with pytest.raises(RefusedFileError, match="does not exist"):
        read(tmp_path / "gone.csv")
    with pytest.raises(RefusedFileError, match="not a regular file"):
        read(tmp_path)


@pytest.mark.parametrize("form", PACKED)
def test_random_damage_gives_rows_or_a_refusal_and_nothing_else(tmp_path, form):
    chance, n_refused = random.Random(form), 0
    for _ in range(25):
        data = bytearray(PACKED[form])
        for _ in range(3):
            data[chance.randrange(len(data))] = chance.randrange(256)
        n_refused += 1
        with contextlib.suppress(RefusedFileError):
            rows, reading = read(write(bytes(data), tmp_path / "ABC"))
            assert rows.height == reading.rows_read == 156
            n_refused -= 1
    assert n_refused > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "bloomberg"}, "Use one of generic, alpaca"),
        ({"timezone": "new york"}, "such as America/New_York"),
        ({"timezone": "EST"}, "no summer time"),
        ({"symbol": " "}, "visible text"),
        ({"encoding": "base64"}, "no code page"),
        ({"columns": "time,prize"}, "'prize' is not a role"),
        ({"columns": "time,volume"}, "needs a time and a price"),
        ({"columns": "time=When,price"}, "price=NAME"),
        ({"columns": "time,price,time"}, "given twice"),
        ({"price_scale": 0}, "greater than 0"),
    ],
)
def test_a_wrong_option_says_what_would_do(options, message):
    with pytest.raises(ValidationError, match=message):
        ReadingOptions(**options)


def test_options_and_readings_can_be_stored(tmp_path):
    options = ReadingOptions(format="Daily-TAQ", timezone="utc", columns={"price": "Last"})
    _, reading = read(write(CLEAN, tmp_path / "ABC.csv"))

    assert (options.format, options.timezone, options.columns) == ("daily_taq", "UTC", "price=Last")
    assert ReadingOptions.model_validate_json(options.model_dump_json()) == options
    assert pickle.loads(pickle.dumps(reading)) == reading


def test_a_row_dated_after_tomorrow_is_refused(tmp_path):
    tomorrow = dt.date.today() + dt.timedelta(1)
    late = with_line_50(f"{tomorrow + dt.timedelta(1)} 00:05:00,1,1,1,1,7")

    with pytest.raises(RefusedFileError, match=r"line 50: the time .* is dated after tomorrow"):
        read(write(late, tmp_path / "ABC.csv"))
    rows, _ = read(write(with_line_50(f"{tomorrow} 23:55:00,1,1,1,1,7"), tmp_path / "ABC.csv"))
    assert rows.height == 157


@pytest.mark.parametrize(
    ("n_rows", "message"), [(20_001, "20,001 different symbols"), (250_001, "over 250,000 symbols")]
)
def test_row_numbers_are_not_taken_for_symbols(tmp_path, n_rows, message):
    rows = BARS.sample(n_rows, with_replacement=True, seed=0).with_row_index("code")

    with pytest.raises(RefusedFileError, match=f"{message}.*--columns symbol=NAME"):
        read(write(rows, tmp_path / "ABC.parquet"), chunk_rows=100_000)


def test_one_bar_of_every_stock_is_read(tmp_path):
    rows = BARS[0].sample(12_000, with_replacement=True).with_row_index("permno")

    assert read(write(rows, tmp_path / "0930.parquet"))[0]["symbol"].n_unique() == 12_000


def test_prices_of_a_binary_type_are_read_if_they_are_text(tmp_path):
    as_text = BARS.with_columns(pl.col("close").cast(pl.String).cast(pl.Binary))
    as_bytes = BARS.with_columns(close=pl.lit(b"\x40\xff\xfe"))

    assert read(write(as_text, tmp_path / "A.parquet"))[0]["price"].equals(BARS["close"])
    with pytest.raises(RefusedFileError, match="the column 'close' has the type Binary"):
        read(write(as_bytes, tmp_path / "A.parquet"))


@pytest.mark.parametrize(
    ("cause", "in_python"),
    [
        ("give --timezone Etc/GMT+5. If", 'give timezone="Etc/GMT+5". If'),
        ("Use --minutes 15.", "Use minutes=15."),
        ("with --columns date=A,time=B.", 'with columns="date=A,time=B".'),
        ('or --session-hours "9:00-15:00 UTC".', 'or session_hours="9:00-15:00 UTC".'),
        ("--symbol is for one; check --date-order,", "`symbol` is for one; check `date_order`,"),
        ("the price 'a --b' isn't one", "the price 'a --b' isn't one"),
    ],
)
def test_errors_in_python_name_arguments(cause, in_python):
    with pytest.raises(RefusedFileError) as caught, naming_arguments():
        raise RefusedFileError("a --b.csv", cause, 7)

    assert str(pickle.loads(pickle.dumps(caught.value))) == f"a --b.csv: line 7: {in_python}"


def test_too_many_columns_are_refused(tmp_path):
    text = "time,price" + ",x" * 19_999 + "\n2024-03-13 10:00,1" + ",1" * 19_999

    with pytest.raises(RefusedFileError, match=r"20,001 columns, and the limit is 20,000"):
        read(write(text, tmp_path / "ABC.csv"))
