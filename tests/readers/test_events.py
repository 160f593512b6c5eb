"""Files of events, as people save them."""

import datetime as dt

import polars as pl
import pytest

from volbreak import SettingsError
from volbreak.calendars.calendar import load_calendar
from volbreak.readers.events import read_events, read_marks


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


def events_of(tmp_path, text, calendar="XNYS", encoding=None):
    (tmp_path / "events.csv").write_bytes(text.encode(encoding or "utf-8"))
    return read_events(tmp_path / "events.csv", load_calendar(calendar), encoding)


@pytest.mark.parametrize(
    ("date", "time", "session", "minute"),
    [
        ("2024-01-31", "14:00", "2024-01-31", 270),
        ("2024-01-31", "2 PM ET", "2024-01-31", 270),
        ("2024-07-31", "18:00 UTC", "2024-07-31", 270),
        ("2024-07-31T20:00:00+02:00", "", "2024-07-31", 270),
        ("2024-01-31 00:00:00", "", "2024-01-31", None),
        ("2024-01-31", "8:30", "2024-01-31", None),
        ("2024-01-31", "Before Market Open", "2024-01-31", None),
        ("2024-01-31", "TNS", "2024-01-31", None),
        ("2024-01-31", "16:00", "2024-02-01", None),
        ("2024-01-12", "amc", "2024-01-16", None),  # a Friday, before a holiday
        ("2024-01-13", "", "2024-01-16", None),
        ("2024-07-03", "14:00", "2024-07-05", None),  # after an early close
    ],
)
def test_an_event_belongs_to_the_first_session_that_it_can_move(
    tmp_path, date, time, session, minute
):
    events = events_of(tmp_path, f"date,time,label\n{date},{time},x\n")
    assert events.select("session", "minute").rows() == [(dt.date.fromisoformat(session), minute)]


def test_minutes_leave_out_the_lunch_break_and_a_header_may_name_the_zone(tmp_path):
    text = "Date,Time (UTC),Event\n2024-03-19,04:00,日銀\n"
    events = events_of(tmp_path, text, "XTKS", "shift_jis")
    assert events.select("label", "minute").rows() == [("日銀", 180)]


def test_symbols_labels_and_repeated_rows(tmp_path):
    header = "Ticker;Earnings Date;Type\n"
    text = f"{header}ALL;2024-02-07;Earnings\n;2024-02-08;CPI\nNA;2024-02-09;earnings\n"
    assert events_of(tmp_path, text + "ALL;2024-02-07;EARNINGS\n")["label", "symbol"].rows() == [
        ("Earnings", "ALL"),
        ("CPI", None),
        ("Earnings", "NA"),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,time,label\n2024-01-31,14:00,x\n2024-02-01,noonish,x\n", "line 3: 'noonish' is not"),
        ("date,time,label\n2024-01-31,14:00 IST,x\n", "line 2: '14:00 IST' is not a time"),
        ("2024-01-31,earnings,AAPL\n", "needs a header"),
    ],
)
def test_a_time_or_symbol_is_never_guessed(tmp_path, text, message):
    with pytest.raises(SettingsError, match=message):
        events_of(tmp_path, text)
