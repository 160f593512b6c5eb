"""Analysts and other writers beside a run."""

import json
import subprocess
import sys

import pytest

from support.homes import COMMAND, assert_same_results
from support.processes import BIN
from support.traps import STAGES, Trap
from volbreak.warehouse.connection import packaged_sql
from volbreak.warehouse.tables import PUBLISHED_TABLES

pytestmark = pytest.mark.slow

DAYS = (
    "SELECT (SELECT sum(n_days)::INT FROM stock_summary) AS tested, "
    "(SELECT sum(rows_read)::INT FROM sources) AS read"
)
ANALYST = """
import sys, duckdb
connection = duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "read-only")
for query in sys.stdin:
    print(connection.sql(query).fetchall(), flush=True)
"""
OLD_CLIENT = """
import json, sys, duckdb
connection = duckdb.connect(sys.argv[1], read_only=True)
tables = [name for name, in connection.sql("SHOW TABLES").fetchall()]
rows = {table: repr(connection.sql(f"FROM {table}").fetchall()) for table in tables}
print(json.dumps([duckdb.__version__, rows]))
"""


@pytest.fixture
def paused_run(loaded_home, history, tmp_path, start):
    """An increment that stands in the middle of writing its results, until it is released."""
    trap = Trap(tmp_path / "trap", STAGES["drafting"], "pause")
    run = start(*trap.command("run", history.second_file, "--home", loaded_home.root))
    run.until(lambda: trap.n_sprung)
    return run, trap.release


@pytest.fixture(params=["read-only", "read-write"])
def analyst(request, loaded_home):
    """Asks a connection that another process holds open."""
    command = [sys.executable, "-c", ANALYST, loaded_home.root / "results.duckdb", request.param]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as p:

        def ask(query):
            print(query, file=p.stdin, flush=True)
            return p.stdout.readline().strip()

        assert ask("SELECT 1") == "[(1,)]"
        yield ask


def test_an_open_connection_neither_blocks_a_run_nor_sees_it(analyst, loaded_home, history):
    loaded_home.run(history.second_file)
    # It had read no table before the run, so this does not come from its cache.
    assert analyst(DAYS) == str(history.after_first.query(DAYS).rows())
    assert_same_results(loaded_home.results(), history.after_second.results())


def test_sql_and_status_answer_during_a_run(paused_run, loaded_home, history):
    run, release = paused_run
    during = loaded_home.command("sql", DAYS, "--json")
    assert json.loads(during.stdout) == history.after_first.query(DAYS).to_dicts()
    status = loaded_home.command("status")
    assert status.returncode == 0, status.stderr
    assert f"being written by `volbreak run`, process {run.process.pid}" in status.stdout
    assert "2019-10-31" in status.stdout
    release()
    assert run.wait() == 0, run.output
    after = loaded_home.command("sql", DAYS, "--json")
    assert json.loads(after.stdout) == history.after_second.query(DAYS).to_dicts()


def test_a_second_writer_exits_or_waits(paused_run, loaded_home, history, start):
    run, release = paused_run
    holder = f"being written by `volbreak run`, process {run.process.pid}"
    patient = start(*COMMAND, "reprocess", "--wait", 600, "--home", loaded_home.root)
    impatient = loaded_home.command("run")
    assert impatient.returncode == 1
    assert holder in impatient.stderr
    assert "--wait" in impatient.stderr
    assert "Traceback" not in impatient.stderr

    patient.until_it_says("Waiting up to 600 seconds")
    assert holder in patient.output
    release()
    assert (run.wait(), patient.wait()) == (0, 0), run.output + patient.output
    runs = loaded_home.query("SELECT flow, status FROM runs").rows()
    assert runs == [("run", "completed"), ("run", "completed"), ("reprocess", "completed")]
    assert_same_results(loaded_home.results(), history.after_second.results())


@pytest.mark.parametrize("requirement", ["duckdb==1.0.0", "duckdb<2"])
def test_a_1x_client_reads_every_table(requirement, history, tmp_path):
    install = [BIN / "uv", "pip", "install", "--python", sys.executable, "--target", tmp_path]
    subprocess.run([*install, "--quiet", "--no-build", requirement], check=True)

    def read(**options):
        command = [sys.executable, "-c", OLD_CLIENT, history.after_second.root / "results.duckdb"]
        return json.loads(subprocess.check_output(command, **options))

    (old_version, old_rows), (version, rows) = read(cwd=tmp_path), read()
    assert (old_version[:2], version[:2]) == ("1.", "2.")
    assert set(old_rows) == {*PUBLISHED_TABLES, *packaged_sql("queries")}
    assert old_rows == rows
