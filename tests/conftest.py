import os
from contextlib import nullcontext
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real prices and of an independent implementation's answers on them."""
    folder = os.environ.get("VOLBREAK_REFERENCE_DATA")
    if not folder:
        pytest.skip("set VOLBREAK_REFERENCE_DATA to run the tests on real prices")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def prefect_server():
    """One real, temporary Prefect server for all flows, in this process and in those it starts."""
    from volbreak.orchestration.servers import start_temporary_server

    server = start_temporary_server()
    server.wait_until_ready("")
    with pytest.MonkeyPatch.context() as patch:
        from prefect.settings import temporary_settings

        patch.setenv("PREFECT_API_URL", server.url)
        patch.setenv("PREFECT_API_AUTH_STRING", server.password)
        with temporary_settings(server.client_settings()):
            yield server.url


@pytest.fixture
def home(tmp_path, request):
    """A new home whose runs are plain calls. The processes of a slow test share one server."""
    from support.homes import TestHome, flows_as_plain_calls

    needs_prefect = "flow_home" in request.fixturenames or request.node.get_closest_marker("slow")
    if needs_prefect:
        request.getfixturevalue("prefect_server")
    with nullcontext() if needs_prefect else flows_as_plain_calls():
        yield TestHome(tmp_path / "home")


@pytest.fixture
def flow_home(home):
    """The same home, whose runs are Prefect's flows."""
    home.with_prefect = True
    return home


@pytest.fixture(autouse=True)
def _no_settings_from_the_environment(monkeypatch):
    monkeypatch.delenv("VOLBREAK_HOME", raising=False)
    monkeypatch.delenv("VOLBREAK_NOTIFY", raising=False)


@pytest.fixture
def listen():
    """Starts listeners on loopback, and closes them after the test."""
    from support.listener import Listener

    started = []

    def listen():
        started.append(Listener())
        return started[-1]

    yield listen
    for listener in started:
        listener.close()


@pytest.fixture
def start(tmp_path):
    """Starts processes in the background, and ends what is left of them after the test."""
    from support.processes import Background

    started = []

    def start(*command, **options):
        started.append(Background(command, tmp_path, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
