"""A home to run the real flows in, and to look into with plain DuckDB."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, nullcontext

import duckdb
import pytest
from click.testing import CliRunner
from polars.testing import assert_frame_equal

from volbreak.cli import main
from volbreak.flows import pipeline
from volbreak.orchestration import servers

RESULT_TABLES = (
    "stock_summary",
    "change_points",
    "regimes",
    "change_histogram",
    "market_summary",
    "excluded_days",
    "regime_profiles",
    "forecasts",
    "forecast_summary",
    "feed_changes",
    "market_events",
    "market_profile",
    "sessions",
    "daily_volatility",
)
COMMAND = (sys.executable, "-m", "volbreak")


@contextmanager
def flows_as_plain_calls():
    """Within this, a command calls its flow's function, and starts no Prefect server."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(pipeline.run_pipeline), "__call__", lambda f, *a, **k: f.fn(*a, **k))
        patch.setattr(servers, "prefect_api", lambda meanwhile: nullcontext())
        yield


class TestHome:
    """Its runs are plain calls. ``with_prefect`` makes them flows, which need the server."""

    __test__ = False

    def __init__(self, root, with_prefect=False):
        self.root, self.with_prefect = root, with_prefect
        self.landing = root / "landing"
        self.landing.mkdir(parents=True, exist_ok=True)

    def beside(self, name):
        return TestHome(self.root.with_name(name), self.with_prefect)

    def configure(self, toml):
        (self.root / "volbreak.toml").write_text(toml)

    def call(self, flow, *arguments, **keywords):
        return (flow if self.with_prefect else flow.fn)(*arguments, **keywords)

    def run(self, *paths, reading=None, allow_shrink=False, **settings):
        arguments = str(self.root), list(map(str, paths)), settings, reading
        return self.call(pipeline.run_pipeline, *arguments, allow_shrink=allow_shrink)

    def reprocess(
        self, start=None, end=None, symbols=None, reading=None, allow_shrink=False, **settings
    ):
        arguments = str(self.root), start, end, symbols, settings, reading, allow_shrink
        return self.call(pipeline.reprocess, *arguments)

    def withdraw(self, *paths, **settings):
        return self.call(pipeline.withdraw, list(map(str, paths)), str(self.root), settings)

    def command(self, *arguments, **options):
        """Run the command line: here, or with Prefect or ``options`` in a process of its own."""
        arguments = [*map(str, arguments), "--home", str(self.root)]
        if self.with_prefect or options:
            return subprocess.run(
                [*COMMAND, *arguments], capture_output=True, text=True, check=False, **options
            )
        with flows_as_plain_calls():
            done = CliRunner().invoke(main, arguments, prog_name="volbreak", catch_exceptions=False)
        return subprocess.CompletedProcess(arguments, done.exit_code, done.stdout, done.stderr)

    def query(self, sql, file="results.duckdb"):
        with duckdb.connect(self.root / file, read_only=True) as connection:
            return connection.sql(sql).pl()

    def stored(self, sql):
        return self.query(sql, "warehouse.duckdb")

    def grids(self, extremes=False):
        return self.stored(
            f"SELECT symbol, date, prices{', highs, lows' * extremes} FROM price_grid ORDER BY 1, 2"
        )

    def results(self):
        """The tables that follow from the prices, less the columns that record earlier runs."""
        return {
            table: self.query(f"FROM {table}").drop("change_id", "first_seen", strict=False)
            for table in RESULT_TABLES
        }

    def last_settings(self):
        return json.loads(self.query("SELECT settings FROM runs ORDER BY run_id")["settings"][-1])


def assert_same_results(ours, theirs):
    """Both are ``TestHome.results()``; they must agree to the last bit."""
    for table in RESULT_TABLES:
        assert_frame_equal(ours[table], theirs[table], check_exact=True)


def assert_rows_add_up(home):
    wrong = home.query(
        """
        FROM sources WHERE rows_read <> rows_kept + rows_merged + dropped_outside_session
            + dropped_bad_price + dropped_corrected + dropped_sale_condition + dropped_outlier
            + dropped_filled + dropped_bad_print
        """
    )
    assert wrong.is_empty(), wrong


def settled(path):
    """Backdate a file, so that it does not look as if it were still being written."""
    os.utime(path, (time.time() - 3600,) * 2)
    return path
