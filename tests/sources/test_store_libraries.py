"""What the libraries behind S3, SFTP and Azure need of us, against servers on loopback."""

import base64
import datetime as dt
import http.client
import http.server
import os
import socket
import threading
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit

import paramiko
import polars as pl
import pytest
from click.testing import CliRunner
from polars.testing import assert_frame_equal

import volbreak
from support import servers, stores
from support.markets import market_rows, save
from volbreak.cli import main
from volbreak.sources.discovery import Finder

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

ROWS = market_rows(1, end=dt.date(2019, 1, 31), faults=False)


def assert_gives_the_rows(path):
    assert_frame_equal(volbreak.read_grids(path), volbreak.read_grids(ROWS))


@contextmanager
def web_server(answer):
    """Its URL. ``answer`` takes a request, and gives the status, the headers and the body."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers, body = answer(self)
            self.send_response_only(status)
            for name, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(name, value)
            self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(body if self.command == "GET" else b"")

        do_HEAD = do_GET

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def passed_on(request, s3):
    connection = http.client.HTTPConnection("127.0.0.1", s3.port)
    connection.request(request.command, request.path, headers=dict(request.headers))
    with connection.getresponse() as answer:
        return answer.status, dict(answer.headers), answer.read()


def test_s3_is_asked_again_after_faults_of_its_own(s3, monkeypatch):
    store, faults = stores.Objects(s3), [500, 500]
    store.append(ROWS)
    with web_server(lambda r: (faults.pop(), {}, b"") if faults else passed_on(r, s3)) as url:
        monkeypatch.delenv("AWS_MAX_ATTEMPTS")
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        assert_gives_the_rows(store.path)
    assert faults == []


def test_a_delta_table_in_s3_is_read_with_the_profile_s_keys_and_region(s3, monkeypatch, tmp_path):
    table, scopes = stores.Delta(f"s3://{s3.new_bucket()}/bars"), set()
    table.append(ROWS)
    (tmp_path / "config").write_text(
        "[profile desk]\nregion = eu-west-2\naws_access_key_id = dummy-desk\n"
        "aws_secret_access_key = dummy-secret\naws_session_token = dummy-token\n"
    )

    def answer(request):
        key, _, region, *_ = request.headers["Authorization"].partition("Credential=")[2].split("/")
        scopes.add((key, region, request.headers["X-Amz-Security-Token"]))
        return passed_on(request, s3)

    with web_server(answer) as url:
        for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "REGION", "DEFAULT_REGION"):
            monkeypatch.delenv(f"AWS_{name}")
        monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
        monkeypatch.setenv("AWS_PROFILE", "desk")
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        for name in ("AWS_METADATA_ENDPOINT", "AWS_EC2_METADATA_SERVICE_ENDPOINT"):
            monkeypatch.setenv(name, url)  # should deltalake ever be left without keys
        assert_gives_the_rows(table.path)
    assert scopes == {("dummy-desk", "eu-west-2", "dummy-token")}


class Login(paramiko.ServerInterface):
    def check_auth_password(self, username, password):
        is_right = (username, password) == ("quant", servers.PASSWORD)
        return paramiko.AUTH_SUCCESSFUL if is_right else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, chanid):
        return paramiko.OPEN_SUCCEEDED


class Files(paramiko.SFTPServerInterface):
    """Serves the folder ``root``."""

    def __init__(self, server, root):
        self._at = lambda path: root / path.lstrip("/")

    def stat(self, path):
        if not self._at(path).exists():
            return paramiko.SFTP_NO_SUCH_FILE
        return paramiko.SFTPAttributes.from_stat(self._at(path).stat(), Path(path).name)

    def list_folder(self, path):
        if not self._at(path).is_dir():
            return paramiko.SFTP_NO_SUCH_FILE
        return [self.stat(f"{path}/{file.name}") for file in self._at(path).iterdir()]

    def open(self, path, flags, attr):
        handle = paramiko.SFTPHandle(flags)
        handle.readfile = handle.writefile = self._at(path).open("wb" if flags else "rb")
        return handle

    def mkdir(self, path, attr):
        return self._at(path).mkdir() or paramiko.SFTP_OK

    def rmdir(self, path):
        return self._at(path).rmdir() or paramiko.SFTP_OK

    def posix_rename(self, oldpath, newpath):
        return self._at(oldpath).replace(self._at(newpath)) and paramiko.SFTP_OK


@pytest.fixture
def sftp(tmp_path, monkeypatch):
    """The URL of a server of ``tmp_path``, and its connections."""
    monkeypatch.setenv("HOME", str(tmp_path))  # paramiko would offer the user's own keys
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    monkeypatch.setenv("SFTP_PASSWORD", servers.PASSWORD)
    key, connections = paramiko.ECDSAKey.generate(), []

    def serve():
        with suppress(OSError):
            while True:
                client = listener.accept()[0]
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                connections.append(transport := paramiko.Transport(client))
                transport.add_server_key(key)
                transport.set_subsystem_handler("sftp", paramiko.SFTPServer, Files, tmp_path)
                transport.start_server(threading.Event(), Login())

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"sftp://quant:${{SFTP_PASSWORD}}@127.0.0.1:{listener.getsockname()[1]}", connections
        listener.shutdown(socket.SHUT_RDWR)
    for transport in connections:
        transport.close()


def test_a_home_reads_from_an_sftp_server_and_exports_to_it(home, sftp, tmp_path, monkeypatch):
    url, connections = sftp
    save(ROWS, tmp_path / "bars" / "2019.csv")
    home.configure(f'export = "{url}/out"\n[[sources]]\npath = "{url}/bars/*.csv"')
    first = home.run()
    assert (first.refused, first.not_exported, first.n_rows_read) == ([], [], len(ROWS))
    shown = url.replace(":${SFTP_PASSWORD}", "")
    assert home.query("FROM sources")["path"].to_list() == [f"{shown}/bars/2019.csv"]

    for transport in connections:  # as a server does with those that are idle
        transport.close()
    servers.wait_until(lambda: paramiko.Transport not in map(type, threading.enumerate()))
    second = home.run()
    assert (second.refused, second.not_exported, second.files["unchanged"]) == ([], [], 1)
    assert pl.read_parquet(tmp_path / "out" / "runs.parquet").height == 2

    monkeypatch.setenv("SFTP_PASSWORD", "hunter3")
    wrong = CliRunner().invoke(main, ["inspect", f"{url}/bars"])
    assert ("Authentication failed" in wrong.output, "hunter" in wrong.output) == (True, False)


def blob_service(request):
    """As much of Azure's as reading takes, for a container ``lake`` with one blob."""
    name, content = "bars/2019.csv", ROWS.write_csv().encode()
    url, date = urlsplit(request.path), "Thu, 31 Jan 2019 22:00:00 GMT"
    query = {key: value for key, [value] in parse_qs(url.query).items()}
    if query.get("comp") == "list":
        blob = f"""<Blob><Name>{name}</Name><Properties><BlobType>BlockBlob</BlobType>
            <Last-Modified>{date}</Last-Modified><Content-Length>{len(content)}</Content-Length>
            </Properties></Blob>"""
        listed = blob if name.startswith(query.get("prefix", "")) else ""
        body = f"""<EnumerationResults ContainerName="lake"><Blobs>{listed}</Blobs>
            </EnumerationResults>"""
        return 200, {"Content-Type": "application/xml"}, body.encode()
    if unquote(url.path) != f"/account/lake/{name}":
        return 404, {"x-ms-error-code": "BlobNotFound"}, b""
    span = f"bytes 0-{len(content) - 1}/{len(content)}"
    headers = {"Last-Modified": date, "x-ms-blob-type": "BlockBlob", "Content-Range": span}
    return (206 if request.command == "GET" else 200), headers, content


@pytest.mark.parametrize(
    "container",
    ["abfss://lake@account.dfs.core.windows.net", "az://lake"],
)
def test_an_azure_address_names_the_blobs_under_it(container, monkeypatch):
    import adlfs

    adlfs.AzureBlobFileSystem.clear_instance_cache()
    for name in [name for name in os.environ if name.startswith("AZURE_")]:
        monkeypatch.delenv(name)
    with web_server(blob_service) as url:
        # With a connection string, adlfs takes neither the host nor a credential from elsewhere.
        key = base64.b64encode(b"dummy").decode()
        connection = f"AccountName=account;AccountKey={key};BlobEndpoint={url}/account"
        monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", connection)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        for pattern in ("", "/bars", "/bars/*.csv"):
            [source] = Finder().find([container + pattern])
            assert source.key == f"{container}/bars/2019.csv"
        assert_gives_the_rows(f"{container}/bars")
