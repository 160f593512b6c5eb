"""A password reaches no table, file, log, artifact, report or message."""

import datetime as dt
import json
import os
import traceback
from urllib.parse import quote

import duckdb
import httpx
import pytest
from click.testing import CliRunner

import volbreak
from support.markets import market_rows, save
from support.servers import PASSWORD
from volbreak.cli import main
from volbreak.settings import Settings, load_settings
from volbreak.sources.address import Address

ROWS = market_rows(2, end=dt.date(2019, 4, 30))
PARTS = ("Zq7", "hunter")


@pytest.mark.parametrize(
    ("written", "shown", "storable", "to_driver"),
    [
        ("postgresql://q:a@b/c#d@db:5/m", "postgresql://q@db:5/m", None, "q:a%40b%2Fc%23d@db:5/m"),
        ("postgresql://q:a%40b@db/m", "postgresql://q@db/m", None, "q:a%40b@db/m"),
        (
            "postgresql://q:${PW}@db/m",
            "postgresql://q@db/m",
            "postgresql://q:${PW}@db/m",
            "q:%25%40@db/m",
        ),
        (
            "postgresql://db/m?password=a&port=5",
            "postgresql://db/m?port=5",
            None,
            "password=a&port=5",
        ),
        (
            "postgresql://db:5/m?user=q@x&password=a",
            "postgresql://db:5/m?user=q@x",
            None,
            "db:5/m?user=q@x&password=a",
        ),
        (
            "postgresql://q:a&password=b@db/m",
            "postgresql://q@db/m",
            None,
            "q:a%26password%3Db@db/m",
        ),
        (
            "postgresql://q:a@db/m?options=x@y",
            "postgresql://q@db/m?options=x@y",
            None,
            "q:a@db/m?options=x@y",
        ),
        ("postgresql://db:5?password=a@b", "postgresql://db:5", None, "db:5?password=a%40b"),
        ("postgresql://db/m?password=a&b", "postgresql://db/m", None, "?password=a%26b"),
        (
            "postgresql://db/m?password=a;b c&port=5",
            "postgresql://db/m?port=5",
            None,
            "?password=a%3Bb%20c&port=5",
        ),
        ("https://h/a.csv?sig=a&download", "https://h/a.csv?download", None, "?sig=a&download"),
        (
            "postgresql://db/m?sslkey=/a.key&sslpassword=b",
            "postgresql://db/m",
            "postgresql://db/m?sslkey=/a.key",
            "?sslkey=%2Fa.key&sslpassword=b",
        ),
        ("${URL}", "postgresql://q@db/m", "${URL}", "q:a@db/m"),
        ("s3://b/token=BTC/a:b@c.csv", "s3://b/token=BTC/a:b@c.csv", None, "token=BTC/a:b@c.csv"),
    ],
)
def test_an_address_has_its_password_only_for_the_driver(
    monkeypatch, written, shown, storable, to_driver
):
    monkeypatch.setenv("PW", "%@")
    monkeypatch.setenv("URL", "postgresql://q:a@db/m")
    address = Address(written)
    assert (str(address), address.storable) == (shown, storable or shown)
    assert address.with_password().endswith(to_driver)


def test_settings_show_no_password(tmp_path):
    url = f"postgresql://quant:{PASSWORD}@db/market"
    settings = Settings(export=url, sources=[{"path": url, "table": "bars"}])
    assert_secret(repr(settings) + settings.model_dump_json() + str(settings.model_dump()))
    assert settings.export == (url,)
    for wrong in (f'sources = "{url}"', f'export = [["{url}"]]', f'minutes = "{url}"'):
        (tmp_path / "volbreak.toml").write_text(wrong)
        with pytest.raises(volbreak.SettingsError) as error:
            load_settings(tmp_path / "volbreak.toml", {})
        assert_secret(str(error.value))


@pytest.mark.parametrize(
    "path",
    [
        f"postgresql://quant:{PASSWORD}@127.0.0.1/market",
        f"postgresql:/quant:{PASSWORD}@127.0.0.1/market",
        f"nosuchscheme://quant:{PASSWORD}@127.0.0.1/market",
        f"host=127.0.0.1 password={PASSWORD}",
        f"quant:{PASSWORD}@127.0.0.1/market",
    ],
)
def test_a_mistyped_address_is_not_echoed(path):
    is_url = "://" in path
    for flags in ({}, *([] if is_url else [{"table": "bars"}])):
        with pytest.raises(volbreak.VolbreakError) as error:
            volbreak.read_grids(path, **flags)
        assert_secret("".join(traceback.format_exception(error.value)))


def test_the_health_check_names_a_mistyped_address_without_its_password(home, listen, monkeypatch):
    monkeypatch.setenv("PW", "Zq7 x=hunter")
    paths = [
        f"host=db password={PASSWORD} dbname=market",
        "host=db password = 'Zq7 x=hunter'",
        "host=db password=Zq7&hunter",
        "host=db password=${PW}",
        "Server=db;PWD={Zq7;x=hunter};",
        f"postgresql:/u:{PASSWORD}@h/d",
        f"postgresql//u:{PASSWORD}@h/d",
        f"u:{PASSWORD}@h/d",
        f"u@firm:{PASSWORD}@h/d",
    ]
    hook = listen()
    hook.status = 500  # so that the digest stays in the outbox
    sources = [f'[[sources]]\npath = "{path}"\n' for path in paths]
    home.configure(
        f'max_age_sessions = 100_000\nnotify = "{hook.apprise_url}"\nexport = {json.dumps(paths)}\n'
        + "".join(sources + [f'{source}table = "bars"\n' for source in sources])
    )
    summary = home.run(save(ROWS, home.root.parent / "bars.parquet"))
    assert (len(summary.health), len(summary.not_exported)) == (2 * len(paths), len(paths))
    status = CliRunner().invoke(main, ["status", "--home", str(home.root)]).stdout
    assert "The source u:***@h/d is missing" in status
    assert "u:***@h/d" in (home.root / ".outbox.json").read_text()
    assert_secret(f"{summary}{status}{home.last_settings()}{[*home.root.iterdir()]}")
    assert_secret("".join(path.read_text() for path in home.root.glob(".*.json")))


def assert_secret(text):
    assert [part for part in PARTS if part in text] == []


def all_that_prefect_has():
    auth = tuple(os.environ["PREFECT_API_AUTH_STRING"].split(":", 1))
    with httpx.Client(base_url=os.environ["PREFECT_API_URL"], auth=auth, trust_env=False) as api:
        newest = {
            "flow_runs": "START_TIME_DESC",
            "task_runs": "EXPECTED_START_TIME_DESC",
            "logs": "TIMESTAMP_DESC",
            "artifacts": "CREATED_DESC",
        }
        return {
            kind: api.post(f"/{kind}/filter", json={"sort": order}).raise_for_status().text
            for kind, order in newest.items()
        }


@pytest.mark.slow
def test_a_password_goes_nowhere(flow_home, postgres, monkeypatch):
    home = flow_home
    postgres.append(ROWS)
    server, database = postgres.server, postgres.database
    typed, wrong = server.url(database), server.url(database, PASSWORD + "x")
    in_query = f"{server.url(database, None)}?password={quote(PASSWORD, safe='')}"
    home.configure(f"report = true\ndata_docs = true\nexport = {json.dumps([in_query, wrong])}\n")

    first = home.command("run", typed, "--from-table", "bars")
    assert "The password in the URL was not stored" in first.stdout
    assert postgres.sql("SELECT count(*) FROM volbreak.stock_summary") == [(2,)]
    without = home.command("reprocess")
    assert "the password is wrong or missing" in without.stdout
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    assert not home.reprocess().refused
    monkeypatch.delenv("PGPASSWORD")

    sources = [{"path": typed, "table": "bars"}, {"path": wrong, "table": "other"}]
    outputs = [
        first,
        without,
        home.command("run", wrong, "--from-table", "bars"),
        home.command("export", wrong),
        home.command("withdraw", f"{typed}x"),
        home.command("status"),
    ]
    assert_secret(str(home.run(sources=sources, export=[wrong])))
    for output in outputs:
        assert database in output.stdout + output.stderr
        assert_secret(output.stdout + output.stderr)
    prefect = all_that_prefect_has()
    assert database in prefect["flow_runs"]
    assert database in prefect["artifacts"]
    assert_secret(str(prefect))
    for file in ("results.duckdb", "warehouse.duckdb"):
        with duckdb.connect(home.root / file, read_only=True) as connection:
            for (table,) in connection.sql("SELECT table_name FROM duckdb_tables()").fetchall():
                assert_secret(str(connection.sql(f"SELECT t::VARCHAR FROM {table} t").fetchall()))
    files = [path for path in home.root.rglob("*") if path.is_file()]
    assert home.root / "report" / "index.html" in files
    for path in set(files) - {home.root / "volbreak.toml"}:
        assert b"hunter" not in path.read_bytes(), path
