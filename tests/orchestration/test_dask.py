"""The same flows on a real Dask cluster."""

import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import dask.config
import pytest
from distributed import Client, Security
from polars.testing import assert_frame_equal

from support.homes import COMMAND, TestHome, assert_same_results
from support.markets import market_rows, save
from support.processes import BIN, Background, silent_port
from support.traps import STAGES, Trap
from volbreak.errors import SettingsError, VolbreakError
from volbreak.orchestration.dask_cluster import on_dask
from volbreak.run.state import Budget
from volbreak.settings import Settings

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("flow_home")]

# A budget so tight that each stage has several batches, and some rows wait in the scratch folder.
SMALL_BATCHES = {"memory_gb": 1.5, "workers": 12}
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# The cluster is started as by someone who knows nothing of volbreak's settings.
PLAIN = {
    "PREFECT_API_URL": None,
    "DO_NOT_TRACK": None,
    "GX_ANALYTICS_ENABLED": None,
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": None,
    "PREFECT_SERVER_ANALYTICS_ENABLED": None,
    "OPENBLAS_NUM_THREADS": 2,
}
TIMEOUT = "distributed.comm.timeouts.connect"


@dataclass
class Cluster:
    folder: Path
    scheduler: Background
    client: Client
    workers: list[Background]

    @property
    def address(self):
        return self.client.scheduler.address

    def add_workers(self, number, prefix=()):
        expected = len(self.client.nthreads()) + number
        command = [*prefix, BIN / "dask", "worker", self.address, "--no-nanny", "--nthreads", 1]
        added = [Background([*command, *LOOPBACK], self.folder, PLAIN) for _ in range(number)]
        self.workers += added
        added[0].until(lambda: len(self.client.nthreads()) == expected)


@pytest.fixture
def cluster(tmp_path, start):
    """A scheduler, with no worker yet."""
    file = tmp_path / "scheduler.json"
    command = [BIN / "dask", "scheduler", "--port", 0, "--scheduler-file", file, *LOOPBACK]
    scheduler = start(*command, env=PLAIN)
    scheduler.until(lambda: file.exists() and file.read_text().endswith("}"))
    with Client(scheduler_file=str(file), set_as_default=False) as client:
        cluster = Cluster(tmp_path, scheduler, client, [])
        yield cluster
    for worker in cluster.workers:
        worker.kill()


@pytest.fixture(scope="module")
def prices(tmp_path_factory):
    return save(market_rows(8), tmp_path_factory.mktemp("prices") / "market.parquet")


@pytest.fixture(scope="module")
def on_threads(prices, prefect_server):
    home = TestHome(prices.with_name("on_threads"))
    home.run(prices)
    assert home.results()["change_points"].height
    return home


def assert_same_tables(home, expected):
    assert_same_results(home.results(), expected.results())
    assert_frame_equal(home.grids(), expected.grids(), check_exact=True)
    for query in ("FROM change_log", "FROM check_results", "FROM sources"):
        assert_frame_equal(home.query(query), expected.query(query))


def test_two_workers_give_the_tables_of_threads_also_if_one_is_killed(
    cluster, prices, on_threads, home, tmp_path
):
    def state(dask_worker):
        from threadpoolctl import threadpool_info

        return {
            "blas": {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"},
            "telemetry": (os.environ["DO_NOT_TRACK"], os.environ["GX_ANALYTICS_ENABLED"]),
            "has worked": dask_worker.state.executed_count > 0,
        }

    cluster.add_workers(2)
    home.run(prices, dask=cluster.address, **SMALL_BATCHES)
    assert_same_tables(home, on_threads)
    expected = {"blas": {1}, "telemetry": ("1", "false"), "has worked": True}
    assert list(cluster.client.run(state).values()) == [expected, expected]
    assert any(cluster.client.run(lambda: "great_expectations" in sys.modules).values())
    assert [worker.addresses() for worker in cluster.workers] == [{"127.0.0.1"}] * 2

    # The first worker to build grids dies with its batch in hand.
    trap = Trap(tmp_path / "trap", STAGES["building grids"], "kill")
    cluster.client.run(trap.set)
    disturbed = home.beside("disturbed")
    disturbed.run(prices, dask=cluster.address, **SMALL_BATCHES)
    assert {worker.process.poll() for worker in cluster.workers} == {None, -signal.SIGKILL}
    assert_same_tables(disturbed, on_threads)

    # With the last one gone, the run must not wait for ever.
    cluster.client.run(Trap(tmp_path / "last", STAGES["reading"], "kill").set)
    with dask.config.set({TIMEOUT: "10s"}), pytest.raises(VolbreakError, match="had no worker"):
        home.beside("deserted").run(prices, dask=cluster.address)


def test_a_local_cluster_gives_the_tables_of_threads(prices, on_threads, home, start):
    run = start(*COMMAND, "run", prices, "--dask", "local", "--workers", 2, "--home", home.root)
    run.until_it_says("Building stock-days")
    assert run.addresses() == {"127.0.0.1"}
    assert run.wait() == 0, run.output
    assert "Dask: 2 workers, 2 threads" in run.output
    assert "Traceback" not in run.output
    assert run.survivors() == []
    assert_same_tables(home, on_threads)


def test_ctrl_c_ends_a_local_cluster(prices, home, tmp_path, start):
    trap = Trap(tmp_path / "trap", STAGES["storing files"], "pause")
    run = start(
        *trap.command("run", prices, "--dask", "local", "--workers", 1, "--home", home.root)
    )
    run.until(lambda: trap.n_sprung)
    assert run.stop(signal.SIGINT) == 128 + signal.SIGINT, run.output
    assert "Traceback" not in run.output
    assert run.survivors() == []


def test_a_worker_must_share_the_files_the_home_and_the_server(cluster, prices, home, tmp_path):
    if subprocess.run(["sh", "-c", "unshare -rm true"], check=False).returncode:
        pytest.skip("hiding a folder from a worker takes a mount namespace")
    hidden = TestHome(tmp_path / "hidden" / "home")
    hidden.with_prefect = home.with_prefect = True
    hidden_file = save(market_rows(), tmp_path / "hidden" / "prices.parquet")
    hide = 'mount -t tmpfs tmpfs "$0" && exec "$@"'
    cluster.add_workers(1, prefix=["unshare", "-rm", "sh", "-c", hide, tmp_path / "hidden"])

    with pytest.raises(VolbreakError, match=r"cannot see or write to .*hidden/home/\.scratch"):
        hidden.run(prices, dask=cluster.address)
    with pytest.raises(VolbreakError, match=r"cannot read .*hidden/prices\.parquet"):
        home.run(hidden_file, dask=cluster.address)
    with silent_port() as proxy:
        variables = {"http_proxy": f"http://127.0.0.1:{proxy.getsockname()[1]}", "no_proxy": ""}
        cluster.client.run(lambda: os.environ.update(variables))
        with pytest.raises(VolbreakError, match="cannot reach the Prefect server"):
            home.run(prices, dask=cluster.address)


def test_a_scheduler_that_is_lost_in_mid_run(cluster, prices, home, tmp_path, start):
    cluster.add_workers(1)
    trap = Trap(tmp_path / "trap", STAGES["reading"], "pause")
    cluster.client.run(trap.set)
    command = [*COMMAND, "run", prices, "--dask", cluster.address, "--home", home.root]
    run = start(*command, env={"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "15s"})
    run.until(lambda: trap.n_sprung)
    cluster.client.close()
    cluster.scheduler.kill()
    assert run.wait() == 1
    assert "was lost" in run.output
    assert "Traceback" not in run.output


def test_a_scheduler_that_does_not_answer(prices, home):
    with (
        silent_port() as port,
        dask.config.set({TIMEOUT: "1s"}),
        pytest.raises(VolbreakError, match=r"No Dask scheduler answered at tcp://127\.0\.0\.1"),
    ):
        home.run(prices, dask=f"tcp://127.0.0.1:{port.getsockname()[1]}")


@pytest.mark.parametrize("address", ["ftp://127.0.0.1:1", "127.0.0.1:port", "127.0.0.1"])
def test_an_invalid_address_is_refused(address, prices, home):
    with pytest.raises(SettingsError, match="is not a scheduler's address"):
        home.run(prices, dask=address)


def test_without_the_extra(prices, home, monkeypatch):
    monkeypatch.setitem(sys.modules, "prefect_dask", None)
    with pytest.raises(SettingsError, match="dask extra, which is not installed"):
        home.run(prices, dask="local")


def test_a_local_cluster_accepts_no_client_without_its_certificate(prefect_server):
    with on_dask([], "local", Budget.of(Settings(workers=1)), None) as workers:
        address = workers._address
        assert address.startswith("tls://127.0.0.1:")
        plain = address.replace("tls", "tcp"), None
        for target, security in (plain, (address, Security.temporary())):
            with pytest.raises((OSError, TimeoutError)):
                Client(target, security=security, timeout=2)
