"""PostgreSQL, S3 and a Delta table in one home, read by other processes than the test's."""

import datetime as dt
import signal

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import volbreak
from support import stores
from support.homes import COMMAND
from support.markets import market_rows
from support.prefect_api import api_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

ROWS = market_rows(3, end=dt.date(2019, 3, 29))


@pytest.fixture
def mixed_home(home, postgres, s3):
    sources = postgres, stores.Objects(s3), stores.Delta(f"s3://{s3.new_bucket()}/bars")
    for source, rows in zip(sources, ROWS.partition_by("symbol"), strict=True):
        source.append(rows)
    home.configure(f'export = "{postgres.path}"\n' + "".join(one.toml() for one in sources))
    return home


def assert_loaded_and_exported(home, postgres):
    expected = volbreak.read_grids(ROWS).cast({pl.selectors.array(): pl.List(pl.Float64)})
    assert_frame_equal(home.grids(extremes=True), expected, check_exact=True)
    assert postgres.sql("SELECT count(*) FROM volbreak.stock_summary") == [(3,)]


def test_on_dask(mixed_home, postgres, s3):
    mixed_home.with_prefect = True
    run = mixed_home.command("run", "--dask", "local", "--workers", 1)
    assert (run.returncode, "Dask: 1 worker" in run.stdout + run.stderr) == (0, True), run
    assert_loaded_and_exported(mixed_home, postgres)


def test_served(mixed_home, postgres, start, tmp_path):
    environment = dict.fromkeys(("PREFECT_API_URL", "PREFECT_API_AUTH_STRING")) | {
        "PREFECT_HOME": tmp_path / "prefect",
        "PREFECT_RUNNER_POLL_FREQUENCY": 1,
    }
    serving = start(*COMMAND, "serve", "--home", mixed_home.root, "--port", 0, env=environment)
    api = api_of(serving)
    run = api.trigger("volbreak-run/home")
    assert serving.until(lambda: api.ending(run)) == "COMPLETED", serving.output
    assert "hunter" not in api.log(run) + api.artifact(run)["data"] + serving.output
    assert serving.stop(signal.SIGTERM) == 0
    assert_loaded_and_exported(mixed_home, postgres)
