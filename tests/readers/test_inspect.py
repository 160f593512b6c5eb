import json

import polars as pl
from click.testing import CliRunner

from support.price_paths import price_path, spelled, write
from volbreak.cli import main

PATH = price_path("2023-11-22", 2, extended=True)  # a full day, and a half day


def inspect(*arguments):
    return CliRunner().invoke(main, ["inspect", *map(str, arguments)], catch_exceptions=False)


def test_it_shows_the_reading_the_first_rows_and_what_is_dropped(tmp_path):
    bars = spelled(PATH.bars())
    bars[70, "close"] = 0.0
    file = write(pl.concat([bars, bars[80:82]]), tmp_path / "abc_5min.csv")

    result = inspect(file)

    assert result.exit_code == 0
    assert "bars of 5 minutes, stamped at the start (inferred from the rows)" in result.stdout
    # 192 and 156 bars, of which 78 and 42 lie in the session.
    assert "350: 228 outside_session, 119 kept, 2 merged, 1 bad_price" in result.stdout
    assert "1, 2023-11-22 to 2023-11-22" in result.stdout
    assert "1 short_session" in result.stdout
    assert f"ABC     2023-11-22 04:00:00-05:00  {bars['close'][0]}" in result.stdout


def test_a_refused_file_is_named_and_the_others_go_on(tmp_path):
    write(spelled(PATH.bars(), zone="UTC"), tmp_path / "A.csv")
    write("symbol,time,price\n\x1b[2J,2024-03-13 04:00:01.5,7\n", tmp_path / "B.csv")

    result, text = inspect(tmp_path, "--json"), inspect(tmp_path)

    refused, read = json.loads(result.stdout)
    assert result.exit_code == text.exit_code == 3
    assert "--timezone UTC" in refused["error"]
    assert "A.csv: its times state no zone" in text.stderr
    assert (read["kind"], read["rows"]["outside_session"]) == ("trades", 1)
    assert read["first_rows"] == [
        {"symbol": "\x1b[2J", "time": "2024-03-13 04:00:01.500-04:00", "price": 7}
    ]
    assert "\x1b" not in text.stdout
    assert inspect(tmp_path / "A.csv", "--timezone", "UTC").exit_code == 0
