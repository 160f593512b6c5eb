"""A home follows the readers: where later files or a later version show that it misread some."""

import duckdb
import polars as pl
import pytest

from support.homes import TestHome, assert_rows_add_up
from support.price_paths import price_path, spelled, write

STOCKS = {"ACME": price_path(n_days=4), "WIDG": price_path(n_days=4, seed=1, level=40)}
GRIDS = {name: path.grid() for name, path in STOCKS.items()}


@pytest.fixture(
    params=["true", pytest.param("false", marks=pytest.mark.slow)], ids=["raw rows", "no raw rows"]
)
def home(tmp_path, request):
    home = TestHome(tmp_path / "home")
    home.configure(f"settle_seconds = 0\nreport = false\nkeep_raw = {request.param}")
    home.has_raw_rows = request.param == "true"
    return home


def grids(home):
    stocks = home.grids().partition_by("symbol", as_dict=True)
    return {name: dict(days.select("date", "prices").rows()) for (name,), days in stocks.items()}


def land(home, pattern, name):
    return write(spelled(STOCKS[name].bars()), home.landing / pattern.format(name))


def edit(home, sql):
    with duckdb.connect(home.root / "warehouse.duckdb") as connection:
        connection.execute(sql)


def test_a_second_stock_shows_which_folder_is_the_symbol(home):
    land(home, "{}/nasdaq/2024.csv", "ACME")
    home.run()
    assert list(grids(home)) == ["NASDAQ"]

    land(home, "{}/nasdaq/2024.csv", "WIDG")
    home.run()
    assert grids(home) == GRIDS
    assert home.query("FROM stock_summary")["symbol"].sort().to_list() == list(STOCKS)
    assert home.run().files["read"] == 0


def test_files_whose_symbol_is_in_doubt_are_refused_until_a_flag_says(home):
    for name in STOCKS:
        land(home, "X{0}/{0}/rth/2024.csv", name)
    assert len(home.run().refused) == 2
    assert all("--symbol-folder 2" in error for error in home.query("FROM sources")["error"])

    home.run(reading={"symbol_folder": 2})
    assert grids(home) == GRIDS


@pytest.mark.parametrize(
    ("pattern", "merged"),
    [("{}/TRADE/5m/2024.csv", "TRADE"), ("{}/nasdaq/2024.csv", "NASDAQ")],
)
def test_an_upgrade_parts_the_stocks_that_were_merged(home, pattern, merged):
    paths = [land(home, pattern, name) for name in STOCKS]
    home.run(*paths, reading={"symbol": merged})
    edit(home, "UPDATE files SET symbol_from = 'path', options = '{}', flags = '{}'")
    edit(home, "UPDATE facts SET value = '2' WHERE name = 'naming_rules'")

    home.run()
    assert grids(home) == GRIDS


@pytest.mark.parametrize("flow", ["run", "reprocess"])
def test_an_upgrade_puts_histdata_on_summer_time(home, tmp_path, flow):
    path, files = price_path("2018-03-05", 10, extended=True), {}
    rows = spelled(path.bars(1), "%Y%m%d %H%M%S").with_columns(volume=pl.lit(0))
    text = rows.write_csv(include_header=False, separator=";")
    for name in ("HERE", "GONE", "GIVEN"):
        files[name] = write(text, tmp_path / f"DAT_ASCII_{name}_M1_2018.csv")
    home.run(*files.values(), reading={"timezone": "Etc/GMT+5"})
    edit(home, "UPDATE files SET options = '{}', flags = '{}' WHERE path NOT LIKE '%GIVEN%'")
    edit(home, "DELETE FROM facts WHERE name = 'has_corrected_clocks'")
    late = grids(home)["GIVEN"]
    assert grids(home)["HERE"] == late != path.grid()
    files["GONE"].unlink()

    said = " ".join(getattr(home, flow)().sentences())
    right = path.grid()
    assert grids(home) == {
        "HERE": right,
        "GIVEN": late,
        "GONE": right if home.has_raw_rows else late,
    }
    assert ("put it back" in said) != home.has_raw_rows
    assert_rows_add_up(home)

    write(text, files["GONE"])
    assert "HistData" not in " ".join(home.run().sentences())
    assert grids(home) == {"HERE": right, "GIVEN": late, "GONE": right}
