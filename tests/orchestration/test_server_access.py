"""Who can reach volbreak's Prefect servers, and what a run says when it cannot reach the user's."""

import os
import stat
import urllib.request
from importlib.metadata import version

import httpx
import pytest
from click.testing import CliRunner
from prefect.settings import temporary_settings
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from support.homes import COMMAND
from support.markets import market_rows, save
from support.processes import PATIENCE
from volbreak.cli import main
from volbreak.errors import VolbreakError
from volbreak.orchestration.servers import prefect_api, start_temporary_server
from volbreak.utils import privacy


def count_flows(url, **options):
    return httpx.post(f"{url}/flows/count", timeout=PATIENCE, **options).status_code


@pytest.fixture
def password(prefect_server):
    return tuple(os.environ.get("PREFECT_API_AUTH_STRING", ":").split(":"))


def test_the_temporary_server_needs_its_password(prefect_server, password):
    assert count_flows(prefect_server) == 401
    assert count_flows(prefect_server, auth=("volbreak", "guess")) == 401
    assert count_flows(prefect_server, auth=password) == 200


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://example.com"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://localhost:8888"}, 403),
        ({"Origin": "http://example.com:80", "Host": "example.com:80"}, 403),
        ({"Origin": "http://localhost:8888", "Host": "localhost:8888"}, 200),  # an SSH tunnel
    ],
)
def test_other_web_pages_are_refused(prefect_server, password, headers, status):
    assert count_flows(prefect_server, auth=password, headers=headers) == status


def test_other_web_pages_get_no_websocket(prefect_server):
    url = f"{prefect_server.replace('http', 'ws')}/events/in"
    with pytest.raises(InvalidStatus, match="403"):
        connect(url, origin="https://example.com", subprotocols=["prefect"], open_timeout=PATIENCE)


def test_the_password_is_kept_for_the_owner_alone(tmp_path):
    from volbreak.orchestration.servers import stored_password

    first = stored_password(tmp_path)
    (tmp_path / "auth").chmod(0o644)
    assert stored_password(tmp_path) == first == (tmp_path / "auth").read_text().strip()
    assert stat.S_IMODE((tmp_path / "auth").stat().st_mode) == 0o600
    (tmp_path / "auth").unlink()
    assert stored_password(tmp_path) != first


@pytest.mark.parametrize(
    "variables",
    [
        {"HTTP_PROXY": "http://127.0.0.1:1"},
        {"all_proxy": "http://127.0.0.1:1", "NO_PROXY": "intranet.test"},
        {"http_proxy": "http://127.0.0.1:1", "no_proxy": "intranet.test", "NO_PROXY": ""},
    ],
)
def test_only_loopback_is_taken_from_the_proxy(variables, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(variables))
    privacy.bypass_proxy_for_loopback()
    bypasses = urllib.request.proxy_bypass_environment
    assert bypasses("127.0.0.1:4200") and bypasses("localhost")
    assert not bypasses("hooks.example.com")
    assert bool(bypasses("intranet.test")) == ("intranet.test" in variables.values())


@pytest.mark.slow
def test_a_run_behind_a_proxy_uses_its_own_server_and_leaves_nothing(start, listen, tmp_path):
    proxy = listen()
    proxy.status = 502
    (tmp_path / "temp").mkdir()
    names = ("HTTP_PROXY", "http_proxy", "HTTPS_PROXY", "ALL_PROXY")
    variables = dict.fromkeys(
        ("NO_PROXY", "no_proxy", "PREFECT_API_URL", "PREFECT_API_AUTH_STRING")
    )
    variables |= dict.fromkeys(names, f"http://{proxy.host}") | {"TMPDIR": tmp_path / "temp"}
    run = start(*COMMAND, "run", save(market_rows(), tmp_path / "a.parquet"), env=variables)
    assert run.wait() == 0, run.output
    assert proxy.paths == []
    assert run.survivors() == []
    assert not list((tmp_path / "temp").glob("volbreak*"))


@pytest.mark.parametrize(
    ("status", "body", "message"),
    [
        (401, b"{}", "refused the password or key (401 Unauthorized). Set PREFECT_API_AUTH_STRING"),
        (404, b"", "failed a request (404 Not Found)"),
        (200, b"<html>Sign in</html>", "does not answer as one"),
    ],
)
def test_a_server_that_fails_gets_a_message(listen, tmp_path, monkeypatch, status, body, message):
    server = listen()
    server.status, server.body = status, body
    url = f"http://user:hunter2@{server.host}/api"
    monkeypatch.setenv("PREFECT_API_URL", url)
    with temporary_settings({"api.url": url}):
        result = CliRunner().invoke(main, ["run", "--home", str(tmp_path)], catch_exceptions=False)
    assert result.exit_code == 1
    assert message in result.stderr
    assert "hunter2" not in result.stderr


def test_a_server_that_does_not_start_gives_its_own_error(tmp_path, monkeypatch):
    (tmp_path / "uvicorn.py").write_text("raise ImportError('uvicorn is broken')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    with (
        temporary_settings({"api.url": None}),
        pytest.raises(VolbreakError, match="did not start: ImportError: uvicorn is broken"),
        prefect_api(),
    ):
        pass


@pytest.mark.slow
def test_a_damaged_cache_of_the_servers_database_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cached = tmp_path / "volbreak" / f"prefect-{version('prefect')}.db"
    cached.parent.mkdir()
    cached.write_text("no database")
    for _ in ("from the migrations", "from the cache"):
        server = start_temporary_server()
        server.wait_until_ready("")
        assert count_flows(server.url, auth=tuple(server.password.split(":"))) == 200
        server.process.terminate()
        assert cached.read_bytes().startswith(b"SQLite format 3")
