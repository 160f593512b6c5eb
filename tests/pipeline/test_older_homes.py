"""A home of version 0.1.0 recorded neither its place nor its files' order, and is safe too."""

import shutil
import tarfile
from pathlib import Path

import duckdb
import pytest

from support.homes import TestHome
from volbreak import VolbreakError
from volbreak.flows.rebuild import rebuild
from volbreak.ingest.catalog import FileCatalog
from volbreak.pipeline.lifecycle import open_run
from volbreak.pipeline.upgrades import upgrade_rows

ARCHIVE = Path(__file__).parents[1] / "compatibility" / "release_0_1_0" / "home.tar.xz"
WRITTEN_IN = "/tmp/volbreak-0.1.0"
LANDED = ["CORE.csv", "market.csv", "mistake.csv"]


@pytest.fixture
def released(tmp_path):
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(tmp_path, filter="data")
    return TestHome(tmp_path / "home")


def edit(home, sql, *parameters):
    with duckdb.connect(home.root / "warehouse.duckdb") as connection:
        connection.execute(sql, parameters)


def as_written_here(home):
    edit(home, "UPDATE files SET path = replace(path, ?, ?)", WRITTEN_IN, str(home.root.parent))


def upgrade(home):
    """The known paths, the files that the first run would read in full, and its summary."""
    with open_run("run", home.root, {"settle_seconds": 0}) as run:
        catalog = FileCatalog(run, {})
        upgrade_rows(catalog)
        jobs = catalog.new_or_changed([])
    return list(catalog.known), [job.source.path for job in jobs if not job.skip_if], run.summary


@pytest.mark.parametrize("how", ["moved", "copied"])
def test_a_home_that_was_moved_or_copied_before_the_upgrade(released, tmp_path, how):
    home, outside = released, WRITTEN_IN
    if how == "copied":
        as_written_here(released)
        home, outside = TestHome(shutil.copytree(released.root, tmp_path / "copy")), tmp_path
    (home.landing / "mistake.csv").unlink()
    known, to_read, _ = upgrade(home)
    assert to_read == []
    assert set(known) == {
        *(str(home.landing / name) for name in LANDED),
        f"{outside}/trades.csv",
        *([f"{outside}/refused.csv"] if how == "copied" else []),  # forgotten once it is gone
    }


def test_files_that_were_read_from_another_home_stay_there(released, tmp_path):
    as_written_here(released)
    reader = released.beside("reader")
    for name in ("warehouse.duckdb", "results.duckdb"):
        shutil.copy(released.root / name, reader.root)
    shutil.copy(released.landing / "CORE.csv", reader.landing)
    known, to_read, _ = upgrade(reader)
    assert {str(released.landing / name) for name in LANDED} <= set(known)
    assert to_read == [reader.landing / "CORE.csv"]


def test_a_stock_follows_the_symbol_that_its_file_name_now_gives(released):
    name, old = "EURUSD_M5_202401020000_202403292355.csv", "EURUSD_202401020000_202403292355"
    (released.landing / "CORE.csv").rename(released.landing / name)
    edit(released, "UPDATE files SET path = replace(path, 'CORE.csv', ?)", name)
    edit(released, "UPDATE pieces SET ticker = $1, symbol = $1 WHERE ticker = 'CORE'", old)
    assert f"{old} to EURUSD: renamed" in str(upgrade(released)[2])
    stored = released.stored("SELECT DISTINCT symbol FROM raw_prices WHERE path LIKE '%EURUSD%'")
    assert stored.item() == "EURUSD"


def test_its_results_are_protected_and_can_be_rebuilt_from(released, tmp_path):
    before = {table: released.query(f"FROM {table}") for table in ("runs", "change_log")}
    grids = released.grids()
    (released.root / "warehouse.duckdb").unlink()
    with pytest.raises(VolbreakError, match=r"warehouse\.duckdb is missing"):
        released.run()

    rebuild.fn(str(released.root), [str(tmp_path / "trades.csv")])
    assert grids.join(released.grids(), on=grids.columns, how="anti").is_empty()
    assert released.query("FROM runs").head(-1).equals(before["runs"])
    assert released.query("FROM change_log").equals(before["change_log"])
    assert released.query("FROM news").is_empty()
    assert dict(released.query("SELECT parse_filename(path), status FROM sources").rows()) == {
        **dict.fromkeys(("CORE.csv", "market.csv", "trades.csv"), "ok"),
        "mistake.csv": "withdrawn",
        "refused.csv": "refused",
    }
    assert upgrade(released)[1] == []
