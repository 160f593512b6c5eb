"""An operator's slips lose no data and keep no wrong data."""

import errno
import os
import shutil
import subprocess
import sys

import duckdb
import polars as pl
import pytest
from click.testing import CliRunner

from support.homes import TestHome, assert_same_results, settled
from support.markets import between, market_rows, save
from volbreak import SettingsError, VolbreakError
from volbreak.cli import main
from volbreak.flows import pipeline
from volbreak.ingest.catalog import FileCatalog
from volbreak.pipeline.lifecycle import open_run

LANDED = ["SIMAAA.csv", "SIMAAB.parquet", "old/SIMAAC.csv"]


def week(symbol):
    return between(market_rows(), "2019-01-07", "2019-01-11").filter(symbol=symbol)


def symbols(home):
    return home.query("FROM stock_summary")["symbol"].to_list()


def command(home, *arguments):
    return CliRunner().invoke(main, [*map(str, arguments), "--home", str(home.root)])


def to_read(home, *paths, **settings):
    """The names of the files that a run would read."""
    with open_run("run", home.root, settings) as run:
        return [
            job.source.name for job in FileCatalog(run, {}).new_or_changed(list(map(str, paths)))
        ]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A home with three files in landing/, and a backup from before its last run."""
    home = TestHome(tmp_path_factory.mktemp("slips") / "original")
    for name in LANDED:
        if name == LANDED[-1]:
            home.run()
            shutil.copytree(home.root, home.root.with_name("backup"))
        settled(save(week((home.landing / name).stem), home.landing / name))
    home.run()
    return home


@pytest.fixture
def copy(original, tmp_path):
    return TestHome(shutil.copytree(original.root, tmp_path / "a [copy]"))


@pytest.mark.parametrize("warehouse", ["deleted", "older backup", "another home's"])
def test_results_from_another_warehouse_are_not_published_over(copy, original, warehouse):
    path, results = copy.root / "warehouse.duckdb", (copy.root / "results.duckdb").read_bytes()
    path.unlink()
    if warehouse == "older backup":
        shutil.copy(original.root.with_name("backup") / path.name, path)
    elif warehouse == "another home's":
        other = copy.beside("other")
        for _ in range(3):  # it has a run with the published number
            to_read(other)
        shutil.copy(other.root / path.name, path)
    for _ in range(2):  # a refused run must not make the next one pass
        with pytest.raises(VolbreakError, match=r"published by run 2 .*volbreak rebuild"):
            to_read(copy)
    assert (copy.root / "results.duckdb").read_bytes() == results
    assert path.exists() == (warehouse != "deleted")


def test_results_are_replaced_when_asked_and_kept(copy):
    results = (copy.root / "results.duckdb").read_bytes()
    (copy.root / "warehouse.duckdb").unlink()
    pipeline.run_pipeline(str(copy.root), [str(copy.landing / "old")], replace_results=True)
    assert symbols(copy) == ["SIMAAC"]
    assert [path.read_bytes() for path in copy.root.glob("results.duckdb.*")] == [results]
    assert to_read(copy, copy.root) == LANDED[:2]


def test_a_viewer_does_not_keep_the_origin_from_being_checked(copy):
    with duckdb.connect(copy.root / "results.duckdb"):
        to_read(copy)
        (copy.root / "warehouse.duckdb").unlink()
        with pytest.raises(VolbreakError, match="is missing"):
            to_read(copy)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:12288] + b"x" * (len(content) - 12288),
        lambda content: b"symbol,time,price\n" * 1000,
    ],
    ids=["emptied", "truncated", "overwritten behind its header", "overwritten"],
)
def test_a_damaged_warehouse_is_named_with_the_way_back(copy, damage):
    path = copy.root / "warehouse.duckdb"
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(VolbreakError, match=r"warehouse\.duckdb is damaged.*volbreak rebuild"):
        to_read(copy)
    status = command(copy, "status", "--check")
    assert status.exit_code == 1
    assert "volbreak rebuild" in status.output


def test_damage_that_shows_only_in_a_query_is_named_too(tmp_path):
    from volbreak.warehouse.connection import open_to_read

    path = tmp_path / "warehouse.duckdb"
    with duckdb.connect(path) as connection:
        connection.sql("CREATE TABLE t AS SELECT hash(i) AS h FROM range(200000) AS r(i)")
    with path.open("r+b") as file:
        file.seek(300_000)
        file.write(b"x" * 1000)
    with open_to_read(path) as db, pytest.raises(VolbreakError, match="is damaged"):
        db.frame("FROM t")


def test_results_copied_over_the_warehouse_count_as_damage(copy):
    shutil.copy(copy.root / "results.duckdb", copy.root / "warehouse.duckdb")
    with pytest.raises(VolbreakError, match="holds published results"):
        to_read(copy)


@pytest.mark.parametrize("pattern", ["", " ", "/", "/*", "/**/*"])
def test_withdraw_refuses_what_an_unset_variable_leaves(copy, pattern, monkeypatch):
    from volbreak.ingest.withdrawal import withdraw_files

    monkeypatch.chdir(copy.root.parent.parent)
    with open_run("withdraw", copy.root, {}) as run, pytest.raises(SettingsError, match="not set"):
        withdraw_files(run, [pattern])


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("landing/*.csv", ["SIMAAA.csv"]),
        ("landing/*/*.csv", ["old/SIMAAC.csv"]),
        ("landing/**/*.csv", ["SIMAAA.csv", "old/SIMAAC.csv"]),
        ("landing/o*", ["old/SIMAAC.csv"]),
        ("landing/old/..", LANDED),
    ],
)
def test_a_dry_run_lists_the_files_that_run_would_match(copy, pattern, expected, monkeypatch):
    monkeypatch.chdir(copy.root)
    (copy.landing / "SIMAAA.csv").unlink()
    before = (copy.root / "warehouse.duckdb").read_bytes()
    lines = command(copy, "withdraw", pattern, "--dry-run").output.splitlines()
    assert lines[:-1] == [
        f"{copy.landing / name}: {week((copy.landing / name).stem).height} rows"
        for name in expected
    ]
    assert (copy.root / "warehouse.duckdb").read_bytes() == before


def test_a_copied_home_uses_its_own_files(copy, original, monkeypatch):
    assert copy.run().files["read"] == 0
    assert_same_results(copy.results(), original.results())
    paths = [str(copy.landing / name) for name in LANDED]
    assert copy.query("FROM sources")["path"].to_list() == paths
    assert sorted(set(copy.stored("FROM raw_prices")["path"])) == paths

    monkeypatch.chdir(copy.landing)
    copy.withdraw("*.csv")
    assert symbols(copy) == ["SIMAAB", "SIMAAC"]


def test_a_renamed_file_or_folder_gives_its_new_symbol_or_date(home):
    def day(date):
        return between(week("SIMAAA"), date, date)

    rolling = home.landing / "TYPO.csv"
    by_folder = save(day("2019-01-07").drop("symbol"), home.landing / "OLD" / "2019-01-07.csv")
    clock = pl.col("time").dt.convert_time_zone("America/New_York").dt.strftime("%H:%M:%S")
    by_date = save(day("2019-01-07").with_columns(clock), home.landing / "marks_20190107.csv")
    for date in ("2019-01-07", "2019-01-08"):
        save(day(date).drop("symbol"), rolling)
        home.run(settle_seconds=0)

    rolling.rename(home.landing / "RIGHT.csv")
    by_folder.parent.rename(home.landing / "NEW")
    by_date.rename(home.landing / "marks_20190109.csv")
    home.run(settle_seconds=0)
    assert [(symbol, str(date)) for symbol, date, _ in home.grids().rows()] == [
        ("NEW", "2019-01-07"),
        ("RIGHT", "2019-01-07"),
        ("RIGHT", "2019-01-08"),
        ("SIMAAA", "2019-01-09"),
    ]
    assert home.query("FROM sources").height == 3

    (home.landing / "done").mkdir()
    (home.landing / "RIGHT.csv").rename(home.landing / "done" / "RIGHT.csv")
    assert to_read(home, settle_seconds=0) == []


def test_unfinished_files_wait_in_folders_and_configured_sources(tmp_path):
    home, folder = TestHome(tmp_path / "home"), tmp_path / "vendor"
    for name in ("done.csv", "open.csv", "prices.csv.crdownload"):
        settled(save(week("SIMAAA"), folder / name))
    save(week("SIMAAA"), folder / "new.csv")
    home.configure('settle_seconds = 600\n[[sources]]\npath = "../vendor"')
    with (folder / "open.csv").open("a"):
        assert to_read(home) == ["done.csv"]
        assert to_read(home, folder) == ["done.csv", "new.csv"]
        assert to_read(home, folder / "open.csv") == ["open.csv"]


# As an ordinary user, who may not list root's open files.
AS_NOBODY = """
import os, pathlib, sys
from volbreak.ingest.unfinished import WriteCheck
import fcntl, psutil
os.chdir(sys.argv[1]); os.setuid(65534)
print([name for name in sys.argv[2:] if WriteCheck(600).reason_to_wait(pathlib.Path(name), False)])
"""


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="needs a second user")
def test_a_file_that_another_user_writes_waits(tmp_path):
    tmp_path.chmod(0o755)
    names = ["ours, open", "ours, closed", "theirs, new", "theirs, old"]
    for name in names:
        (tmp_path / name).touch()
        os.chown(tmp_path / name, 65534 if "ours" in name else 0, -1)
    settled(tmp_path / "theirs, old")
    with (tmp_path / "ours, open").open("a"):
        waiting = subprocess.check_output([sys.executable, "-c", AS_NOBODY, tmp_path, *names])
    assert waiting.decode().strip() == "['ours, open', 'theirs, new']"


def test_lists_beyond_prefects_limit_on_parameters(copy):
    # 600 KB each. Long spellings of one path spare the test thousands of files.
    paths = [f"{copy.landing}{'/' * 2000}SIMAAA.csv"] * 300
    assert copy.run(*paths).files["unchanged"] == 1
    assert copy.withdraw(*paths).files["withdrawn"] == 1
    with pytest.raises(SettingsError, match="no rows for NOPE"):
        copy.reprocess(symbols=["NOPE" * 500] * 300)


def test_a_viewer_on_windows_gets_a_clear_message(copy):
    """Windows is not at hand, so this raises what its rename does."""
    results = copy.root / "results.duckdb"
    error = PermissionError(errno.EACCES, "Access is denied", "draft", None, str(results))
    error.winerror = 5
    message = r"results\.duckdb cannot be replaced.*Close your"
    with pytest.raises(VolbreakError, match=message), open_run("run", copy.root, {}):
        raise error
