import pytest

from support import servers, stores


@pytest.fixture(scope="session")
def postgres_server():
    if not servers.postgres_programs():
        pytest.skip("PostgreSQL's server is not installed")
    server = servers.Postgres()
    yield server
    server.remove()


@pytest.fixture
def postgres(postgres_server, monkeypatch):
    monkeypatch.setenv("BARS_PASSWORD", servers.PASSWORD)
    monkeypatch.delenv("PGPASSWORD", raising=False)
    return stores.PostgreSQL(postgres_server)


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    server = servers.S3(tmp_path_factory.mktemp("s3") / "log")
    yield server
    server.stop()


@pytest.fixture
def s3(s3_server, monkeypatch):
    s3_server.use(monkeypatch)
    return s3_server


@pytest.fixture
def duck(tmp_path):
    return stores.DuckDB(tmp_path)
