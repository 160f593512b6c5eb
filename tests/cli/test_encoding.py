"""Output in an encoding that lacks some of a symbol's characters."""

import datetime as dt

import polars as pl
from click.testing import CliRunner

from support.markets import market_rows, save
from volbreak.cli import main


def test_a_terminal_gets_escapes_and_a_csv_file_the_symbol_itself(home):
    rows = market_rows(1, end=dt.date(2019, 1, 31)).with_columns(symbol=pl.lit("PŁĘ"))
    file = save(rows, home.root / "bars.parquet")
    home.run(file)
    runner, query = CliRunner(charset="latin-1"), ["sql", "FROM stock_summary", "--home", home.root]
    for arguments in (["detect", file], ["inspect", file], query):
        result = runner.invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert (result.exit_code, r"P\u0141\u0118" in result.stdout) == (0, True)
    assert "PŁĘ".encode() in runner.invoke(main, [*map(str, query), "--csv"]).stdout_bytes
