"""Deployments on a real Prefect server: by `volbreak serve`, and by a work pool."""

import re
import shutil
import signal
import socket
from pathlib import Path

import httpx
import pytest

from support.homes import COMMAND, assert_same_results, settled
from support.listener import SECRET
from support.prefect_api import Api, api_of
from support.processes import BIN, PATIENCE, silent_port
from volbreak.home import Home
from volbreak.orchestration.servers import home_server
from volbreak.pipeline.lifecycle import writer_lock
from volbreak.utils.privacy import _NO_TELEMETRY

pytestmark = pytest.mark.slow

PREFECT_YAML = Path(__file__).parents[2] / "deployments" / "prefect.yaml"
EVERY_MINUTE = "* * * * *"
MARCH = {"start": "2019-03-01", "end": "2019-03-31"}
KINDS = ("deployments", "flow_runs", "logs", "artifacts")


@pytest.fixture
def environment(tmp_path):
    """That of a user with no Prefect settings, but for polling often."""
    return dict.fromkeys([*_NO_TELEMETRY, "PREFECT_API_URL", "PREFECT_API_AUTH_STRING"]) | {
        "PREFECT_HOME": tmp_path / "prefect",
        "PREFECT_RUNNER_POLL_FREQUENCY": 1,
        "PREFECT_WORKER_QUERY_SECONDS": 1,
    }


@pytest.fixture
def serve(start, environment):
    def serve(home, *flags, **variables):
        return start(*COMMAND, "serve", "--home", home.root, *flags, env=environment | variables)

    return serve


@pytest.fixture
def home_with_new_file(loaded_home, history):
    settled(shutil.copy(history.second_file, loaded_home.landing))
    return loaded_home


def assert_stops_cleanly(serving, number):
    assert serving.stop(number) == 0, serving.output
    assert serving.output.endswith("Stopped.\n")
    assert "Traceback" not in serving.output
    assert serving.survivors() == []


def assert_refused(command, status, message):
    assert command.wait() == status, command.output
    assert message in command.output
    assert "Traceback" not in command.output


def assert_both_completed(api, scheduled, triggered, home, history):
    assert (api.ending(scheduled), api.ending(triggered)) == ("COMPLETED", "COMPLETED")
    assert_same_results(home.results(), history.after_second.results())
    # Four stocks, and March 2019 had 21 sessions.
    assert home.query("FROM runs WHERE flow = 'reprocess'")["n_days_built"].to_list() == [84]
    assert "Reading files: 1" in api.log(scheduled)
    assert "Read     1 file" in api.artifact(scheduled)["data"]
    assert "84 stock-days built" in api.artifact(triggered)["data"]


def test_serve(serve, home_with_new_file, history):
    home = home_with_new_file
    # While the test holds the lock, both runs have to queue for it.
    with writer_lock(Home.at(home.root), "run", 0):
        serving = serve(home, "--port", 0, "--schedule", EVERY_MINUTE)
        api = api_of(serving)
        triggered = api.trigger("volbreak-reprocess/home", **MARCH)
        scheduled = serving.until(lambda: api.started_by_schedule("volbreak-run/home"))
        assert_refused(serve(home, "--port", 0), 1, "is served already")
        serving.until(lambda: all("Waiting up to" in api.log(r) for r in (scheduled, triggered)))
        assert serving.addresses() == {"127.0.0.1"}
        assert {child.environ()["DO_NOT_TRACK"] for child in serving.family()[1:]} == {"1"}
    serving.until(lambda: api.ending(scheduled) and api.ending(triggered))
    assert_both_completed(api, scheduled, triggered, home, history)

    assert 'volbreak-run/home, at "* * * * *" in America/New_York' in serving.output
    assert re.search(r"^Next run +\w{3} [\d: -]+ E[SD]T$", serving.output, re.M)
    ui = re.search(r"^UI +(\S+)", serving.output, re.M)[1]
    assert "<title>Prefect" in httpx.get(ui, follow_redirects=True, timeout=PATIENCE).text
    server = api.call("GET", "/admin/settings")["server"]
    assert not server["analytics_enabled"]
    assert not server["ui"]["show_promotional_content"]

    failing = api.trigger("volbreak-reprocess/home", symbols=["NOSUCH"])
    assert serving.until(lambda: api.ending(failing)) == "FAILED"
    assert re.search(r"Failed +.* has no rows for NOSUCH", api.artifact(failing)["data"])

    with writer_lock(Home.at(home.root), "run", 0):
        cut_short = api.trigger("volbreak-reprocess/home")
        serving.until(lambda: "Waiting up to" in api.log(cut_short))
        assert_stops_cleanly(serving, signal.SIGINT)

    # On the same port, and with its history.
    serving = serve(home, "--port", httpx.URL(api.url).port)
    assert api_of(serving).url == api.url
    assert (api.ending(scheduled), api.ending(cut_short)) == ("COMPLETED", "CANCELLED")
    deployment = api.deployment("volbreak-run/home")
    assert [s["schedule"]["cron"] for s in deployment["schedules"]] == ["0 17 * * 1-5"]
    assert not deployment["paused"]
    assert_stops_cleanly(serving, signal.SIGTERM)


def test_scheduled_runs_send_digests_from_behind_a_proxy(
    serve, start, environment, loaded_home, listen
):
    home, hook, proxy = loaded_home, listen(), listen()
    proxy.status = 502
    notify = f'notify = "json://{hook.host}/${{HOOK_TOKEN}}"\n'
    home.configure(f"{notify}max_age_sessions = 1")
    variables = {"HOOK_TOKEN": SECRET, "HTTP_PROXY": f"http://{proxy.host}"}
    variables |= dict.fromkeys(("NO_PROXY", "no_proxy", "http_proxy"))
    serving = serve(home, "--port", 0, "--schedule", EVERY_MINUTE, **variables)
    api = api_of(serving)
    stale = serving.until(hook.take)[0]
    assert "The data is stale: it ends on 2019-10-31" in stale["message"]

    home.configure(f"{notify}max_age_session = 1")
    failed = serving.until(lambda: [m for m in hook.take() if m["type"] == "failure"])[0]
    assert "Did you mean max_age_sessions?" in failed["message"]
    api.started_by_schedule("volbreak-run/home")
    home.configure(notify)
    check = home.command("status", "--check")
    assert (check.returncode, "did not start" in check.stdout) == (1, True)

    # The recipe of docs/scheduling.md, without the password and with it.
    recipe = (BIN / "prefect", "deployment", "run", "volbreak-run/home", "--watch")
    client = environment | _NO_TELEMETRY | {"PREFECT_API_URL": api.url}
    assert httpx.post(f"{api.url}/flows/count").status_code == 401
    password = (home.root / ".prefect" / "auth").read_text().strip()
    by_hand = start(*recipe, env=client | {"PREFECT_API_AUTH_STRING": password})
    assert by_hand.wait() == 0, by_hand.output

    on_the_server = [api.call("POST", f"/{kind}/filter") for kind in KINDS]
    assert SECRET not in f"{on_the_server}{serving.output}"
    assert password not in f"{on_the_server}{serving.output}"
    assert (set(hook.paths), proxy.paths) == ({f"/{SECRET}"}, [])
    assert_stops_cleanly(serving, signal.SIGTERM)

    home.configure("server_auth = false")
    api = api_of(serving := serve(home, "--port", 0))
    assert httpx.post(f"{api.url}/flows/count").status_code == 200
    foreign = httpx.post(f"{api.url}/flows/count", headers={"Origin": "https://example.com"})
    assert foreign.status_code == 403
    assert_stops_cleanly(serving, signal.SIGTERM)


def test_a_work_pool_and_serve_on_the_users_own_server(
    serve, start, environment, home_with_new_file, history, tmp_path
):
    home = home_with_new_file
    with home_server(Home.at(tmp_path / "elsewhere"), 0) as server:
        url, api = server.url, Api(server.url, server.password)
        access = {"PREFECT_API_URL": url, "PREFECT_API_AUTH_STRING": server.password}
        variables = environment | _NO_TELEMETRY | access
        worker = start(
            *(BIN / "prefect", "worker", "start", "--pool", "volbreak", "--type", "process"),
            *("--install-policy", "never"),
            env=variables,
        )
        worker.until(lambda: api.call("POST", "/work_pools/filter"))
        file = tmp_path / "prefect.yaml"
        file.write_text(PREFECT_YAML.read_text().replace("0 17 * * 1-5", EVERY_MINUTE))
        deploy = start(
            *(BIN / "prefect", "--no-prompt", "deploy", "--all", "--prefect-file", file),
            env=variables | {"VOLBREAK_HOME": home.root},
        )
        assert deploy.wait() == 0, deploy.output
        triggered = api.trigger("volbreak-reprocess/pool", **MARCH)
        scheduled = worker.until(lambda: api.started_by_schedule("volbreak-run/pool"))
        worker.until(lambda: api.ending(scheduled) and api.ending(triggered))
        assert_both_completed(api, scheduled, triggered, home, history)
        worker.kill()

        namesake = serve(home.beside("pool"), **access)
        serving = serve(home, **access)
        assert_refused(serve(home, PREFECT_API_URL=url), 1, "refused the password")
        assert_refused(namesake, 1, "for another home")
        assert api_of(serving).url == url
        serving.until(lambda: api.deployment("volbreak-run/home")["status"] == "READY")
        assert not (home.root / ".prefect").exists()
        assert_stops_cleanly(serving, signal.SIGTERM)
        assert api.deployment("volbreak-run/home")["paused"]


def test_serve_refuses_a_taken_port_a_dead_server_and_a_wrong_schedule(serve, home):
    with socket.create_server(("127.0.0.1", 0)) as taken, silent_port() as silent:
        port, url = taken.getsockname()[1], f"http://127.0.0.1:{silent.getsockname()[1]}/api"
        assert_refused(serve(home, "--port", port), 1, f"Port {port} is taken")
        assert_refused(serve(home, PREFECT_API_URL=url), 1, f"{url} does not answer")
    assert_refused(serve(home, "--schedule", "nightly"), 2, "not a cron string")
