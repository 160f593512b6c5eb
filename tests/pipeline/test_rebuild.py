"""A rebuild gives the published results again, or says what is lost and changes nothing."""

import shutil
import signal

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.homes import TestHome, assert_same_results, settled
from support.markets import between, market_rows, save
from support.traps import STAGES, Point, Trap
from volbreak import VolbreakError
from volbreak.flows.rebuild import rebuild

pytestmark = pytest.mark.slow

HISTORY = ("change_log", "news", "change_history", "tracked_changes")


def scaled(first, last, factor):
    """Some days of one stock with other prices."""
    rows = between(market_rows(2), first, last).filter(symbol="SIMAAA")
    return rows.with_columns(pl.col("price") * factor)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Stored options, overlapping files out of the order of their names, and a withdrawn one."""
    home = TestHome(tmp_path_factory.mktemp("rebuild") / "original")
    naive = market_rows(2).with_columns(pl.col("time").dt.replace_time_zone(None))
    files = {
        "z.csv": naive,
        "b.parquet": scaled("2019-05-06", "2019-05-10", 2),
        "c\udce9.csv": scaled("2019-05-07", "2019-05-13", 3),
        "a.parquet": scaled("2019-05-13", "2019-05-14", 4),
        "mistake.parquet": scaled("2019-06-03", "2019-06-07", 5),
    }
    paths = [settled(save(rows, home.landing / name)) for name, rows in files.items()]
    home.run(*paths, reading={"timezone": "UTC"}, minutes=15, alpha=0.2)
    home.withdraw(paths[-1], alpha=0.2)
    assert home.query("FROM change_points").height
    return home


@pytest.fixture
def damaged(original, tmp_path):
    home = TestHome(shutil.copytree(original.root, tmp_path / "home"))
    (home.root / "warehouse.duckdb").write_bytes(b"damaged")
    return home


def as_schema_2(home):
    """Take from ``sources`` the columns that the first release did not publish."""
    with duckdb.connect(home.root / "results.duckdb") as connection:
        for column in ("path_in_home", "flags", "sha256", "precedence"):
            connection.sql(f"ALTER TABLE sources DROP COLUMN {column}")


def assert_rebuilt(home, original):
    assert_frame_equal(home.grids(), original.grids(), check_exact=True)
    assert_same_results(home.results(), original.results())
    for table in HISTORY:
        assert_frame_equal(home.query(f"FROM {table}"), original.query(f"FROM {table}"))


@pytest.mark.parametrize("is_old", [False, True], ids=["with precedence", "without"])
def test_a_rebuild_gives_the_same_results_and_no_news(damaged, original, tmp_path, is_old):
    if is_old:
        as_schema_2(damaged)
    (tmp_path / "archive").mkdir()
    moved = shutil.move(damaged.landing / "b.parquet", tmp_path / "archive")
    summary = rebuild.fn(str(damaged.root), [str(tmp_path / "archive")])
    assert (summary.files["read"], summary.news, summary.events) == (4, [], {})
    assert_rebuilt(damaged, original)
    assert moved in damaged.query("FROM sources")["path"]
    assert damaged.query("FROM runs")["flow"].to_list() == ["run", "withdraw", "rebuild"]
    assert [path.read_bytes() for path in damaged.root.glob("warehouse.duckdb.*")] == [b"damaged"]

    assert damaged.run(alpha=0.2).files["read"] == 0
    assert_rebuilt(damaged, original)


def test_a_rebuild_that_would_shrink_asks_first(damaged, original, tmp_path):
    before = {path: path.read_bytes() for path in damaged.root.glob("*.duckdb*")}
    shutil.move(damaged.landing / "z.csv", tmp_path)
    n_lost = original.grids().height - 7  # the other files have 6 to 14 May
    with pytest.raises(
        VolbreakError, match=rf"(?s){n_lost} stock-days of 2 stocks.*z\.csv.*--allow-shrink"
    ):
        rebuild.fn(str(damaged.root))
    assert {path: path.read_bytes() for path in damaged.root.glob("*.duckdb*")} == before

    assert "z.csv" in str(rebuild.fn(str(damaged.root), allow_shrink=True))
    assert damaged.grids().height == 7
    assert damaged.query("FROM sources")["status"][-1] == "missing"

    # Back in its place, the file has its options and yields to the corrections, as before.
    shutil.move(tmp_path / "z.csv", damaged.landing)
    damaged.run(alpha=0.2)
    assert_same_results(damaged.results(), original.results())


@pytest.mark.parametrize("stage", ["storing grids", "after the rename"])
def test_a_killed_rebuild_is_run_again(damaged, original, tmp_path, stage):
    killed = Trap(tmp_path / "trap", STAGES[stage], "kill").run("rebuild", "--home", damaged.root)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert_same_results(damaged.results(), original.results())
    rebuild.fn(str(damaged.root))
    assert_rebuilt(damaged, original)


@pytest.mark.parametrize("content", [None, b"damaged too"])
def test_a_rebuild_needs_the_results(damaged, content):
    results = damaged.root / "results.duckdb"
    results.write_bytes(content) if content else results.unlink()
    with pytest.raises(VolbreakError, match="takes its list of files from there"):
        rebuild.fn(str(damaged.root))
    assert (damaged.root / "warehouse.duckdb").read_bytes() == b"damaged"


def test_a_setting_that_was_unset_stays_so(damaged, original):
    damaged.configure("since = 2020-01-01")
    rebuild.fn(str(damaged.root))
    assert_rebuilt(damaged, original)
    with pytest.raises(VolbreakError, match="would shrink"):
        rebuild.fn(str(damaged.root), settings={"since": "2020-01-01"})


@pytest.mark.parametrize(
    "point",
    [
        Point("pathlib:Path.replace", "home/warehouse.duckdb')"),
        Point("pathlib:Path.replace", "home/warehouse.duckdb')", after=True),
        *(STAGES[stage] for stage in ("summarising", "before the rename", "after the rename")),
    ],
)
def test_after_a_kill_in_the_last_steps_a_plain_run_goes_on(original, tmp_path, point):
    home = TestHome(shutil.copytree(original.root, tmp_path / "home"))
    killed = Trap(tmp_path / "trap", point, "kill").run("rebuild", "--home", home.root)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert_same_results(home.results(), original.results())
    assert home.run(alpha=0.2).news == []
    assert_same_results(home.results(), original.results())
