"""Files of events, as people save them."""

import datetime as dt

import polars as pl
import pytest

from volbreak import SettingsError
from volbreak.readers.lookups import read_marks


@pytest.mark.parametrize(
    "content",
    [
        "2020-03-16,Halt, café shut".encode(),
        'Date,Event\r\n\r\n2020-03-16 09:30:00,"Halt, café shut"\r\n,\r\n'.encode("utf-8-sig"),
        "Datum;Ereignis\n16.03.2020;Halt, café shut\n".encode("cp1252"),
        "label\tdate\nHalt, café shut\t3/16/2020\n".encode("utf-16"),
        '# Mine\nid,date,source,name\n7,20200316,news,"Halt, café shut"\n'.encode(),
        '"Halt, café shut","March 16, 2020"\n'.encode(),
        "16-Mar-2020|Halt, café shut\n16 March 2020|Halt, café shut".encode(),
    ],
)
def test_layouts(tmp_path, content):
    (tmp_path / "events.csv").write_bytes(content)
    assert read_marks(tmp_path / "events.csv") == [(dt.date(2020, 3, 16), "Halt, café shut")]


def test_titles_workbooks_and_dates_alone(tmp_path):
    date = dt.date(2020, 3, 16)
    (tmp_path / "a.csv").write_text("Events of 2020\n\nDate;Label\n16.03.2020;Halt\n")
    (tmp_path / "b.csv").write_text("16 March 2020\nApril 2020\n")
    pl.DataFrame({"date": [date], "label": ["Halt"]}).write_excel(tmp_path / "c.xlsx")
    assert read_marks(tmp_path / "a.csv") == read_marks(tmp_path / "c.xlsx") == [(date, "Halt")]
    assert read_marks(tmp_path / "b.csv") == [(date, ""), (dt.date(2020, 4, 1), "")]


def test_one_clear_date_settles_the_order_of_all(tmp_path):
    (tmp_path / "events.csv").write_text("16/03/2020,b\n02/03/2020,a\n2020-04\n")
    assert [(str(date), label) for date, label in read_marks(tmp_path / "events.csv")] == [
        ("2020-03-02", "a"),
        ("2020-03-16", "b"),
        ("2020-04-01", ""),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "holds no events"),
        (b"date,label\n", "holds no events"),
        (b"date,label\n\n2020-02-30,x\n", "line 3: '2020-02-30' is not a date"),
        (b"2020-13-01,x\n2020-01-02,y\n", "line 1: '2020-13-01' is not a date"),
        (b"02/03/2020,x\n", "Write them as YYYY-MM-DD"),
        (b'2020-01-02,"open\n2020-01-03,x\n', "quotation marks"),
        (b"PK\x03\x04\0\0", "Save the events as CSV"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, message):
    (tmp_path / "events.csv").write_bytes(content)
    with pytest.raises(SettingsError, match=f"events.csv.*{message}"):
        read_marks(tmp_path / "events.csv")
