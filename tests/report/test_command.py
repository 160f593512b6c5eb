"""Which pages `volbreak report` writes, and what they say of a home in an awkward state."""

import re
import subprocess
import sys

import duckdb
import numpy as np
import polars as pl
import pytest

from support.markets import DATE, save
from support.reports import DAYS, LAST_CALM_DAY, MISSING_DAY, read, report, stock_rows


def pages(home):
    return sorted(path.name for path in (home.root / "report" / "stocks").iterdir())


def test_the_strongest_get_pages_and_older_pages_go(copy):
    (copy.root / "report" / "stocks").mkdir(parents=True)
    (copy.root / "report" / "stocks" / "GONE.html").write_text("older results")
    (copy.root / "report" / "study_shape.png").write_text("the study's")

    result = report(copy, "--top", 1, "--symbols", "../x")

    assert result.stdout == f"{copy.root / 'report' / 'index.html'}\n"
    assert [name.split("_")[0] for name in pages(copy)] == ["JUMP.html", "x"]
    assert (copy.root / "report" / "study_shape.png").exists()
    assert "Pages were made for 2 of 6 stocks" in read(copy)

    rows = stock_rows("JUMP", [day for day in DAYS if day != MISSING_DAY], changes=True)
    sides = [rows.filter(side) for side in (DATE <= LAST_CALM_DAY, DATE > LAST_CALM_DAY)]
    before, after = (np.diff(np.log(s["price"].to_numpy()).reshape(-1, 79)) ** 2 for s in sides)
    ratio = (after.mean() / before.mean()) ** 0.5
    old, new = (np.mean(s[:, :6].sum(axis=1) / s.sum(axis=1)) for s in (before, after))
    assert (
        f"From 7 May 2019, volatility is {ratio:.1f} times its former level, and 09:30 to 10:00 "
        f"has {new / old:.1f} times its former share of the day&#39;s variance."
    ) in read(copy, "stocks/JUMP.html")


def test_an_unknown_symbol_leaves_the_report_alone(copy):
    result = report(copy, "--symbols", "jump")
    assert result.exit_code == 2
    assert "has no stock 'jump'. Did you mean 'JUMP'?" in result.stderr
    assert not (copy.root / "report").exists()


def test_an_empty_home_says_what_to_run(home):
    result = report(home)
    assert result.exit_code == 1
    assert "volbreak run" in result.stderr


def test_during_a_run_only_the_charts_of_prices_are_missing(copy):
    hold = "import duckdb, sys; db = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    command = [sys.executable, "-c", hold, copy.root / "warehouse.duckdb"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        result = report(copy, "--top", 1)
        writer.communicate(b"\n")
    assert result.exit_code == 0
    assert "no charts of prices on 1 page. A run is writing" in result.stderr
    page = read(copy, "stocks/JUMP.html")
    assert "A run is writing" in page
    assert "From 7 May 2019" in page
    assert 'id="curves"' not in page


def test_prices_corrected_since_the_results_are_not_drawn(copy):
    with duckdb.connect(copy.root / "warehouse.duckdb") as db:
        db.execute(
            "UPDATE price_grid SET prices = [prices[1] * 1.001] || prices[2:] "
            "WHERE date = '2019-04-01'"
        )
    assert "holds other prices" in report(copy, "--top", 1).stderr
    assert 'id="curves"' not in read(copy, "stocks/JUMP.html")


def test_a_window_without_the_change_shows_it_as_vanished(copy):
    copy.run(since="2019-03-21", until=str(LAST_CALM_DAY), min_days=20, alpha=0.001)
    result = report(copy, "--top", 0, "--symbols", "JUMP")

    assert "Note" not in result.stderr
    index, page = read(copy), read(copy, "stocks/JUMP.html")
    assert "No change found in 2 stocks" in index
    assert "JUMP vanished 7 May 2019" in " ".join(re.sub("<.*?>", " ", index).split())
    assert "No change found in 32 valid days, from 21 Mar 2019 to 6 May 2019" in page
    assert "20 Mar 2019" not in page


@pytest.mark.parametrize(
    ("rows", "headline", "lead"),
    [
        (stock_rows("ONE", changes=True), "The one stock tested changed", "1 change in 80 valid"),
        (
            stock_rows("ONE", DAYS[:2]).filter(pl.col("time").dt.hour() < 15),
            "No stock could be tested",
            "Not tested: 0 valid days",
        ),
    ],
    ids=["changed", "no valid day"],
)
def test_a_market_of_one(home, rows, headline, lead):
    home.run(save(rows, home.root / "one.parquet"), max_failed_share=1)
    assert report(home).exit_code == 0
    assert headline in read(home)
    assert lead in read(home, "stocks/ONE.html")
