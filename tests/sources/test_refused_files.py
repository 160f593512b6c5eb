"""A refused file that stays is told once, and again when it changes."""

import datetime as dt

import pytest
from click.testing import CliRunner

from support.homes import settled
from support.markets import between, market_rows, save
from volbreak.cli import main
from volbreak.cli import run as run_command
from volbreak.readers import rows as row_reader

ROWS = market_rows(1, end=dt.date(2019, 1, 31))


@pytest.fixture
def volbreak(home):
    def invoke(*arguments):
        line = [*map(str, arguments), "--home", str(home.root)]
        return CliRunner().invoke(main, line, catch_exceptions=False)

    return invoke


@pytest.fixture
def hook(home, listen):
    hook = listen()
    home.configure(f'notify = ["{hook.apprise_url}"]\n')
    return hook


def write(path, text="nothing,like\nprices,here\n"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return settled(path)


def refusals_told(hook):
    lines = (line for message in hook.take() for line in message["message"].splitlines())
    return [line for line in lines if line.startswith("Refused")]


def test_it_is_told_once_and_again_when_it_changes(home, hook):
    bad = write(home.landing / "bad.csv")
    write(home.landing / "lake" / ".hoodie" / "hoodie.properties")
    hook.status = 500
    refused = home.run().refused
    hook.status = 200
    assert sorted(home.run().refused) == sorted(refused)
    assert len(refusals_told(hook)) == len(refused)  # it waited for the receiver
    home.run()
    assert hook.take() == []

    write(bad, "still,nothing\nlike,prices\n")
    home.run()
    [told] = refusals_told(hook)
    assert "bad.csv" in told


def test_it_is_not_read_again_and_leaves_the_run_idle(home, volbreak, monkeypatch):
    bad = write(home.landing / "bad.csv")
    home.run()
    settled(save(ROWS, home.landing / "good.csv"))
    night = volbreak("run")
    assert "Reading files: 1\n" in night.stderr
    assert (night.exit_code, "bad.csv" in night.stdout) == (3, True)

    monkeypatch.setattr(run_command, "prefect_ready", lambda: pytest.fail("not idle"))
    idle = volbreak("run")
    assert (idle.exit_code, "bad.csv" in idle.stdout) == (3, True)
    with pytest.raises(pytest.fail.Exception, match="not idle"):
        volbreak("run", bad, "--columns", "time,price")


def test_it_leaves_status_when_it_is_deleted(home, volbreak):
    bad = write(home.landing / "bad.csv")
    home.run()
    assert "bad.csv" in volbreak("status").stdout
    bad.unlink()
    assert volbreak("run").exit_code == 0
    assert "bad.csv" not in volbreak("status").stdout


def test_a_refusal_that_time_mends_is_tried_again_with_the_next_file(home, monkeypatch):
    settled(save(between(ROWS, "2019-01-15", "2019-01-31"), home.landing / "early.csv"))
    with monkeypatch.context() as patch:
        patch.setattr(row_reader, "today", lambda: dt.date(2019, 1, 20))
        assert "after tomorrow" in home.run().refused[0]
    settled(save(between(ROWS, "2019-01-01", "2019-01-14"), home.landing / "late.csv"))
    assert home.run().n_rows_read == len(ROWS)


def test_a_table_is_told_every_night_until_it_is_no_longer_asked_for(home, hook, duck):
    duck.append(ROWS)
    notify = (home.root / "volbreak.toml").read_text()
    home.configure(notify + duck.toml() + duck.toml(table="bar"))
    for _ in range(2):
        home.run()
        assert len(refusals_told(hook)) == 1
    home.configure(notify + duck.toml())
    home.run()
    assert home.query("FROM sources")["status"].to_list() == ["ok"]


@pytest.mark.slow
def test_so_it_is_with_an_object(home, hook, s3):
    bucket, client = s3.new_bucket(), s3.client()
    client.put_object(Bucket=bucket, Key="good.csv", Body=ROWS.write_csv().encode())
    client.put_object(Bucket=bucket, Key="bad.csv", Body=b"nothing,like\nprices,here\n")
    home.run(f"s3://{bucket}")
    n_downloads = s3.downloads(bucket)
    assert home.run(f"s3://{bucket}").refused
    assert (len(refusals_told(hook)), s3.downloads(bucket)) == (1, n_downloads)
    client.delete_object(Bucket=bucket, Key="bad.csv")
    home.run(f"s3://{bucket}")
    assert home.query("FROM sources")["status"].to_list() == ["ok"]
