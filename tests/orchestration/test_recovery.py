"""A run that is killed, or cannot write, costs nothing but time."""

import errno
import signal
import sys
from dataclasses import replace

import psutil
import pytest
from polars.testing import assert_frame_equal

from support.homes import assert_same_results
from support.traps import SQL, STAGES, Point, Trap

pytestmark = pytest.mark.slow

WRITING = ["storing files", "storing grids", "storing findings", "summarising", "drafting"]


@pytest.fixture(params=["first load", "increment"])
def load(request, home, history):
    """A file for ``home``, and homes as they should be before and after it."""
    if request.param == "first load":
        return history.first_file, None, history.after_first
    request.getfixturevalue("loaded_home")
    return history.second_file, history.after_first, history.after_second


def assert_published(home, expected):
    if expected is None:
        assert not (home.root / "results.duckdb").exists()
        return
    assert_same_results(home.results(), expected.results())
    for query in (
        "SELECT * REPLACE (dense_rank() OVER (ORDER BY run_id) AS run_id) "
        "FROM change_log ORDER BY ALL",
        "SELECT * EXCLUDE (run_id) FROM sources ORDER BY path",
    ):
        assert_frame_equal(home.query(query), expected.query(query))


def assert_recovers(home, file, expected):
    home.run(file)
    assert_published(home, expected)
    assert_frame_equal(home.grids(), expected.grids(), check_exact=True)
    rows = "SELECT count(*) FROM raw_prices"
    assert_frame_equal(home.stored(rows), expected.stored(rows))
    assert "running" not in home.query("FROM runs")["status"]


@pytest.mark.parametrize("stage", STAGES)
def test_a_kill(stage, load, home, tmp_path):
    file, before, after = load
    killed = Trap(tmp_path / "trap", STAGES[stage], "kill").run("run", file, "--home", home.root)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert_published(home, after if stage == "after the rename" else before)
    assert_recovers(home, file, after)


@pytest.mark.parametrize("stage", WRITING)
def test_a_failing_write(stage, load, home, tmp_path):
    file, before, after = load
    trap = Trap(tmp_path / "trap", STAGES[stage], "fill the disk")
    failed = trap.run("run", file, "--home", home.root)
    assert failed.returncode == 1, failed.stderr
    assert "File too large" in failed.stderr
    assert "Free some space" in failed.stderr
    assert "Traceback" not in failed.stderr
    assert_published(home, before)
    assert_recovers(home, file, after)


@pytest.mark.parametrize("stage", ["reading", "storing files", "storing grids", "drafting"])
@pytest.mark.usefixtures("flow_home")
def test_a_passing_fault_is_retried(stage, loaded_home, history, tmp_path, monkeypatch):
    trap = Trap(tmp_path / "trap", STAGES[stage], errno.EIO)
    trap.set(monkeypatch.setattr)
    loaded_home.run(history.second_file)
    assert trap.n_sprung == 1
    assert_published(loaded_home, history.after_second)
    assert loaded_home.query("FROM runs")["status"].to_list() == ["completed"] * 2


@pytest.mark.parametrize(
    ("number", "n_tries"), [(errno.ENOSPC, 1), (errno.EROFS, 1), (errno.EIO, 4)]
)
def test_a_lasting_fault_ends_the_run(number, n_tries, loaded_home, history, tmp_path):
    trap = Trap(tmp_path / "trap", STAGES["storing grids"], number, times=10)
    failed = trap.run("run", history.second_file, "--home", loaded_home.root)
    assert (failed.returncode, trap.n_sprung) == (1, n_tries), failed.stderr
    assert failed.stderr.count("Trying again") == n_tries - 1
    assert "The published results are whole" in failed.stderr
    assert_published(loaded_home, history.after_first)


@pytest.mark.parametrize(
    ("number", "stage"),
    [(signal.SIGINT, "storing grids"), (signal.SIGTERM, "drafting"), (signal.SIGINT, "reading")],
)
def test_a_signal_stops_the_run_and_its_server(
    number, stage, loaded_home, history, tmp_path, start
):
    # The trap is never released, so only the signal can end the run, also in a worker's thread.
    trap = Trap(tmp_path / "trap", STAGES[stage], "pause")
    command = trap.command("run", history.second_file, "--home", loaded_home.root)
    run = start(*command, env={"PREFECT_API_URL": None})
    run.until(lambda: trap.n_sprung)
    assert len(run.family()) == 2
    assert run.stop(number) == 128 + number, run.output
    assert "Stopped" in run.output
    assert "Traceback" not in run.output
    assert run.survivors() == []
    assert_published(loaded_home, history.after_first)
    assert_recovers(loaded_home, history.second_file, history.after_second)
    assert loaded_home.query("FROM runs")["status"][1] == "interrupted"


@pytest.mark.parametrize(
    "point",
    [
        Point(SQL, "INSERT INTO draft.runs"),
        STAGES["before the rename"],
        STAGES["after the rename"],
        Point(SQL, "DELETE FROM published_changes"),
    ],
)
def test_a_kill_of_an_idle_run(point, loaded_home, history, tmp_path):
    home = loaded_home
    assert home.command("run").returncode == 0
    trap = Trap(tmp_path / "trap", replace(point, inside="complete_if_idle"), "kill")
    killed = trap.run("run", "--home", home.root)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert_published(home, history.after_first)
    home.run()
    assert_published(home, history.after_first)
    assert "running" not in home.query("FROM runs")["status"]


@pytest.mark.parametrize("victim", ["a child", "the run"])
def test_a_kill_while_stocks_are_tested_in_child_processes(victim, loaded_home, history, start):
    # So that four stocks are enough for two processes. The run stops itself before it uses them.
    code = (
        "import os, signal, sys; from volbreak.cli import main\n"
        "from volbreak.analysis import stage\n"
        "stage._TESTED_A_PROCESS, batches = 1, stage.AnalysisStage.batches\n"
        "stop = lambda: os.kill(os.getpid(), signal.SIGSTOP)\n"
        "stage.AnalysisStage.batches = lambda self: stop() or batches(self)\n"
        "main(sys.argv[1:])"
    )
    arguments = "run", history.second_file, "--workers", 2, "--home", loaded_home.root
    run = start(sys.executable, "-c", code, *arguments)
    parent = psutil.Process(run.process.pid)
    run.until(lambda: parent.status() == psutil.STATUS_STOPPED)
    first, _ = parent.children()
    if victim == "a child":
        first.kill()
        parent.resume()
        assert run.wait() == 1
        assert "memory_gb" in run.output
    else:
        assert run.stop(signal.SIGKILL) == -signal.SIGKILL
    assert "Traceback" not in run.output
    assert run.survivors() == []
    assert_published(loaded_home, history.after_first)
    assert_recovers(loaded_home, history.second_file, history.after_second)
