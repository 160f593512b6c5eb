"""`volbreak tables`: the paper's two tables as text, Markdown and LaTeX."""

import datetime as dt
import re

import duckdb
import polars as pl
import pytest
from click.testing import CliRunner

from support.markets import save
from support.reports import DAYS, stock_rows
from volbreak.cli import main

ODD = r"a_b|$x$ & 5% \e{}<i>"


def tables(*arguments):
    return CliRunner().invoke(main, ["tables", *map(str, arguments)], catch_exceptions=False)


def cells(text):
    return [re.split(r"\s{2,}", line.strip()) for line in text.splitlines() if "  " in line]


@pytest.fixture(scope="module")
def odd_file(tmp_path_factory):
    return save(stock_rows(ODD, changes=True), tmp_path_factory.mktemp("tables") / "odd.parquet")


def test_a_home_and_its_file_give_the_planted_change(market):
    result = tables("--home", market.root)
    assert result.stdout == tables(market.root.with_name("prices.parquet")).stdout
    assert "BRK/B was not tested. It has 7 valid days, and --min-days is 60." in result.stderr

    calm, jump = result.stdout.split("Test results for ")[1:]
    assert calm.rstrip().endswith("Nothing")
    _, _, shape, total, both, _, _, change = cells(jump)
    # 39 of JUMP's 79 days lie before its change.
    assert shape[2:] == total[2:] == both[2:] == [f"{39 / 79:.3f}", "6 May 2019"]
    assert change[:2] == [both[1], "6 May 2019"]


def test_the_tables_are_the_papers_whichever_method_the_home_uses(copy):
    expected = tables("--home", copy.root, "--symbols", "JUMP").stdout
    with duckdb.connect(copy.root / "results.duckdb") as db:
        db.execute("UPDATE runs SET settings = json_merge_patch(settings, {method: 'scan'}::JSON)")
        db.execute("DELETE FROM change_points")
    assert tables("--home", copy.root, "--symbols", "JUMP").stdout == expected


def test_the_flags_of_the_tests_apply_to_a_home(market):
    result = tables("--home", market.root, "--until", DAYS[29], "--min-days", 20, "--alpha", 1e-4)
    assert f"Test results for JUMP: 29 days from 11 Mar 2019 to {DAYS[29].day} Apr" in result.stdout
    assert result.stdout.count("Nothing") == 2


def test_markdown_keeps_a_symbol_as_text(odd_file):
    text = tables(odd_file, "--markdown").stdout
    assert r"for a\_b\|\$x\$ \& 5\% \\e\{\}\<i\>: 80 days" in text
    assert re.search(r"\| Test +\| +p-value \| +θ̂ \| Date of change \|\n\| -+ \| -+: \|", text)
    assert re.search(r"\| Global +\| +\d\.\d×10<sup>-\d+</sup> \| 0.500 \| +6 May 2019 \|", text)


def test_latex_keeps_a_symbol_as_text(odd_file):
    text = tables(odd_file, "--latex").stdout
    assert (
        r"for a\_b\textbar{}\$x\$ \& 5\% \textbackslash{}e\{\}\textless{}i\textgreater{}:" in text
    )
    assert re.search(r"Global +& +\$\d\.\d\\times10\^\{-\d+\}\$ & +0.500 & +6 May 2019 \\\\", text)
    assert text.count(r"\begin{table}") == text.count(r"\end{table}") == 2


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--symbols", "jump"], 2, "Did you mean 'JUMP'?"),
        (["--minutes", 15], 2, "--minutes needs a PATH"),
        (["prices.csv"], 2, "not both"),
        (["--alpha", 3], 2, "above 0 and below 1"),
        (["--symbols", "BRK/B"], 1, "No stock could be tested."),
    ],
)
def test_what_cannot_be_done_says_why(market, arguments, status, message):
    result = tables("--home", market.root, *arguments)
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in result.stderr


def test_tesla_agrees_with_an_independent_implementation(reference_data):
    name = "tsla_15min_2017_2023"
    flags = "--timezone", "UTC", "--minutes", 15, "--until", "2021-12-31"
    rows = cells(tables(reference_data / "market" / f"{name}.csv", *flags).stdout)
    summary, changes = (
        pl.read_csv(reference_data / "expected" / f"{table}.csv", try_parse_dates=True).filter(
            file=name
        )
        for table in ("stock_summary", "change_points")
    )
    expected = [
        summary.select(f"{test}_log10_p", f"{date}_date").row(0)
        for test, date in (("shape", "shape"), ("total", "total"), ("global", "pooled"))
    ] + changes.select("global_log10_p", "change_date").rows()
    printed = [(row[1], row[3]) for row in rows[2:5]] + [(row[0], row[1]) for row in rows[7:]]
    for (p, date), (log10_p, change_date) in zip(printed, expected, strict=True):
        assert float(p) == pytest.approx(10**log10_p, rel=0.05)
        assert dt.datetime.strptime(date, "%d %b %Y").date() == change_date
