"""`volbreak run` night after night: idle runs, health, and failures before a run starts."""

import datetime as dt
import shutil
import subprocess
import sys

import duckdb
import polars as pl
import pytest
from click.testing import CliRunner
from prefect import get_client

from support.homes import TestHome, assert_same_results, settled
from support.listener import SECRET
from support.markets import DATE, between, market_rows, save
from volbreak.calendars.calendar import load_calendar
from volbreak.cli import main
from volbreak.cli import run as run_command
from volbreak.pipeline import lifecycle
from volbreak.pipeline.status import sessions_since
from volbreak.run import state

LAST_DAY = dt.date(2019, 6, 27)


def rows(first, last):
    return between(market_rows(faults=False), first, last)


@pytest.fixture(scope="module")
def first_night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nightly")
    home = TestHome(folder / "home")
    file = save(rows("2019-01-01", str(LAST_DAY)), folder / "prices.parquet")
    home.run(file)
    return home, file


@pytest.fixture
def loaded(home, first_night):
    shutil.copytree(first_night[0].root, home.root, dirs_exist_ok=True)
    return home


@pytest.fixture
def volbreak(loaded):
    def invoke(*arguments):
        line = [*map(str, arguments), "--home", str(loaded.root)]
        return CliRunner().invoke(main, line, catch_exceptions=False)

    return invoke


@pytest.fixture
def needs_prefect(volbreak, monkeypatch):
    """Whether `volbreak run` goes on to start the flow, at which point it is stopped."""

    def run(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(run_command, "prefect_ready", lambda: sys.exit(99))
            status = volbreak("run", *arguments).exit_code
        assert status in (0, 99)
        return status == 99

    return run


def test_an_idle_run_is_recorded_and_published_without_prefect(loaded, first_night):
    through_prefect = str(loaded.run(first_night[1]))
    code = (
        "import sys; from volbreak.cli import main; main(sys.argv[1:], standalone_mode=False); "
        "print(*sys.modules, file=sys.stderr)"
    )
    command = [sys.executable, "-c", code, "run", first_night[1], "--home", loaded.root]
    idle = subprocess.run(command, capture_output=True, text=True, check=True)
    assert not {"prefect", "great_expectations", "scipy", "apprise"} & set(idle.stderr.split())
    assert idle.stdout == through_prefect + "\n"
    assert_same_results(loaded.results(), first_night[0].results())
    runs = loaded.query("FROM runs").drop("run_id", "started_at", "finished_at").rows()
    assert len(runs) == 3
    assert runs[2] == runs[1]


def test_idle_runs_keep_every_table_and_restore_results_that_were_edited(loaded, needs_prefect):
    def published():
        tables = loaded.query("SELECT table_name, comment FROM duckdb_tables() ORDER BY 1").rows()
        header = (loaded.root / "results.duckdb").read_bytes()[8:20]  # with the storage version
        return (
            header,
            tables,
            {t: loaded.query(f"FROM {t}").rows() for t, _ in tables if t != "runs"},
        )

    assert not needs_prefect()
    before = published()
    assert not needs_prefect()
    assert not needs_prefect()
    assert published() == before
    assert loaded.query("FROM runs").equals(loaded.stored("FROM runs ORDER BY run_id"))

    with duckdb.connect(loaded.root / "results.duckdb") as results:
        results.sql("DELETE FROM stock_summary")
    assert not needs_prefect()
    assert published() == before


def test_what_needs_the_flow(loaded, first_night, needs_prefect, monkeypatch):
    file = first_night[1]
    assert needs_prefect("--alpha", 0.01)
    assert needs_prefect(file, "--timezone", "UTC")
    with monkeypatch.context() as patch:
        patch.setattr(state, "version", lambda _: "99.0")
        assert needs_prefect()
    new = settled(save(rows("2019-06-28", "2019-06-28"), loaded.landing / "new.parquet"))
    assert needs_prefect()
    new.unlink()
    assert loaded.stored("FROM runs").height == 1
    assert not needs_prefect()
    assert not needs_prefect(file, "--wait", 5)
    loaded.root.joinpath("results.duckdb").unlink()
    assert needs_prefect()


def test_an_edited_symbol_map_or_groups_file_needs_the_flow(loaded, needs_prefect):
    files = {
        "map.csv": ("ticker,symbol,first_date,last_date\n", "SIMAAA,NEW,,\n"),
        "groups.csv": ("symbol,group\nSIMAAA,a\n", "SIMAAB,a\n"),
    }
    for name, (text, _) in files.items():
        (loaded.root / name).write_text(text)
    loaded.configure('symbol_map = "map.csv"\ngroups = "groups.csv"')
    loaded.run()
    for name, (text, more) in files.items():
        assert not needs_prefect()
        (loaded.root / name).write_text(text + more)
        assert needs_prefect()
        (loaded.root / name).write_text(text)


def test_the_run_after_a_failed_or_killed_one_needs_the_flow(loaded, needs_prefect, volbreak):
    with pytest.raises(KeyboardInterrupt), lifecycle.open_run("run", loaded.root, {}):
        raise KeyboardInterrupt
    assert needs_prefect()
    check = volbreak("status", "--check")
    assert (check.exit_code, "run 2: it was stopped or killed" in check.stdout) == (1, True)


def test_stale_data_is_told_by_the_run_the_digest_and_status(loaded, volbreak, listen):
    hook = listen()
    age = sessions_since(LAST_DAY, load_calendar())
    # About 252 sessions a year.
    assert age == pytest.approx((dt.date.today() - LAST_DAY).days * 252 / 365.25, abs=15)
    assert volbreak("status", "--check").exit_code == 0
    loaded.configure(f'max_age_sessions = {age + 1}\nnotify = "{hook.apprise_url}"')
    assert "Health" not in volbreak("run").stdout
    assert (volbreak("status", "--check").exit_code, hook.paths) == (0, [])

    loaded.configure(f'max_age_sessions = {age - 1}\nnotify = "{hook.apprise_url}"')
    stale = "The data is stale: it ends on 2019-06-27"
    hook.status = 503
    run = volbreak("run")
    assert (run.exit_code, stale in run.stdout) == (0, True)
    assert "The digest was not delivered" in run.stderr
    status = volbreak("status")
    assert (status.exit_code, stale in status.stdout) == (0, True)
    assert "not delivered: notify URL 1" in status.stdout
    assert volbreak("status", "--check").exit_code == 1

    hook.status = 200
    loaded.configure(f'notify = "{hook.apprise_url}"')
    volbreak("run")
    assert [stale in message["message"] for message in hook.take()] == [True]


def test_status_says_why_there_are_no_market_events(volbreak):
    assert "need 10 stocks with valid days, and this home has 4" in volbreak("status").stdout


def test_a_missing_source_and_absent_stocks(loaded, volbreak):
    feed = loaded.root / "feed [1]"
    loaded.configure('max_age_sessions = 100_000\n[[sources]]\npath = "feed*/*.parquet"')
    check = volbreak("status", "--check")
    assert check.exit_code == 1
    assert "The source feed*/*.parquet is missing" in check.stdout

    # 3 July is a half day. Two stocks of four come until then, and one for a day more.
    last = {"SIMAAA": dt.date(2019, 7, 5), "SIMAAB": dt.date(2019, 7, 3)}
    late = rows("2019-06-28", "2019-07-05").filter(
        pl.col("symbol").replace_strict(last, default=LAST_DAY) >= DATE
    )
    settled(save(between(late, "2019-06-28", "2019-07-03"), feed / "a.parquet"))
    [problem] = loaded.run().health
    assert "2 stocks (SIMAAC, SIMAAD) came in the session before, but not on 2019-06-28" in problem
    settled(save(between(late, "2019-07-05", "2019-07-05"), feed / "b.parquet"))
    [problem] = loaded.run().health
    assert "3 of the 4" in problem
    assert "2019-07-05 (SIMAAB, SIMAAC, SIMAAD)" in problem
    check = volbreak("status", "--check")
    assert (check.exit_code, problem in check.stdout) == (1, True)


@pytest.mark.parametrize("through", ["command", "flow"])
def test_a_run_that_fails_before_it_starts(loaded, volbreak, listen, through):
    hook = listen()
    loaded.configure(f'alhpa = 0.1\nnotify = ["{hook.apprise_url}"]')
    if through == "command":
        assert volbreak("run").exit_code == 2
    else:
        with pytest.raises(ValueError, match="alhpa"):
            loaded.run()
    [message] = hook.take()
    assert (message["type"], "alhpa is not a setting" in message["message"]) == ("failure", True)

    loaded.configure(f'notify = ["{hook.apprise_url}"]')
    check = volbreak("status", "--check")
    assert check.exit_code == 1
    assert "`volbreak run` did not start on" in check.stdout and "alhpa" in check.stdout
    assert volbreak("run").exit_code == volbreak("status", "--check").exit_code == 0
    assert hook.take() == []


def test_a_damaged_warehouse_is_named_and_sent(loaded, volbreak, listen, monkeypatch):
    hook = listen()
    monkeypatch.setenv("VOLBREAK_NOTIFY", hook.apprise_url)
    warehouse = loaded.root / "warehouse.duckdb"
    warehouse.write_bytes(warehouse.read_bytes()[:20_000])
    status = volbreak("status")
    assert status.exit_code == 0
    assert "Damaged" in status.stdout and "volbreak rebuild" in status.stdout
    assert str(LAST_DAY) in status.stdout
    assert volbreak("status", "--check").exit_code == volbreak("run").exit_code == 1
    assert ["volbreak rebuild" in message["message"] for message in hook.take()] == [True]


def test_a_failure_inside_the_flow_is_sent_once(loaded, volbreak, listen, monkeypatch):
    hook = listen()
    monkeypatch.setenv("VOLBREAK_NOTIFY", hook.apprise_url)
    frozen = rows("2019-06-28", "2019-06-28").with_columns(price=10.0)
    assert volbreak("run", save(frozen, loaded.root / "frozen.parquet")).exit_code == 1
    assert ["quality gate" in message["message"] for message in hook.take()] == [True]
    assert "did not start" not in volbreak("status").stdout


@pytest.mark.usefixtures("flow_home")
def test_news_and_refusals_are_sent_and_the_url_is_kept_nowhere(loaded, volbreak, listen, tmp_path):
    hook = listen()
    later = rows("2019-06-28", "2019-12-31")
    # One stock's volatility is three times as high from here on.
    tripled = pl.when(symbol="SIMAAB").then(pl.col("price") ** 3).otherwise("price")
    (tmp_path / "empty.csv").touch()
    files = (
        save(later.with_columns(price=tripled), tmp_path / "later.parquet"),
        tmp_path / "empty.csv",
    )
    summary = loaded.run(*files, notify=[hook.apprise_url], confirm_sessions=0, report=True)
    [message] = hook.take()
    assert "empty.csv" in message["message"]
    assert any("SIMAAB" in sentence for sentence in summary.news)
    for text in (message["message"], volbreak("status").stdout):
        assert all(sentence in text for sentence in summary.news)

    with get_client(sync_client=True) as client:
        [flow_run, *_] = client.read_flow_runs(sort="START_TIME_DESC", limit=1)
        assert flow_run.parameters["settings"] == {"confirm_sessions": 0, "report": True}
        on_the_server = f"{flow_run!r}{client.read_artifacts()}{client.read_logs()}"
    assert SECRET not in on_the_server + loaded.query("FROM runs").write_csv()
    assert "SIMAAB.html" in (loaded.root / "report" / "index.html").read_text(encoding="utf-8")
    assert not [
        f for f in loaded.root.rglob("*") if f.is_file() and SECRET.encode() in f.read_bytes()
    ]
