"""What a run leaves for Prefect's UI to show."""

import datetime as dt
import json
import logging
import re

import pytest
from prefect import get_client
from prefect.client.schemas.filters import ArtifactFilter
from prefect.events.worker import EventsWorker

from support.markets import market_rows, save
from volbreak.flows.pipeline import reprocess, run_pipeline
from volbreak.settings import Settings
from volbreak.utils.progress import LOG

pytestmark = pytest.mark.usefixtures("flow_home")


def last_run():
    with get_client(sync_client=True) as client:
        [run] = client.read_flow_runs(sort="START_TIME_DESC", limit=1)
        wanted = ArtifactFilter(flow_run_id={"any_": [run.id]}, type={"any_": ["table"]})
        tables = client.read_artifacts(artifact_filter=wanted)
    return run, {table.key: json.loads(table.data) for table in tables}


@pytest.fixture
def prices(tmp_path):
    return save(market_rows(), tmp_path / "prices.parquet")


def test_a_refused_file_is_a_warning_a_state_and_a_table(home, prices, tmp_path, caplog):
    (empty := tmp_path / "empty.csv").touch()
    LOG.addHandler(caplog.handler)
    try:
        summary = home.run(prices, empty)
    finally:
        LOG.removeHandler(caplog.handler)
    run, tables = last_run()
    assert (run.name, run.state.name) == ("Update home", "CompletedWithWarnings")
    assert run.state.is_completed()
    assert run.state.message == "1 refused file"
    [warning] = {r.message for r in caplog.records if r.levelno == logging.WARNING}
    assert warning == f"Refused {summary.refused[0]}"
    assert [row["file"] for row in tables["volbreak-refused"]] == [str(empty)]
    stored = home.query("SELECT expectation, reason, n_checked, n_failed FROM check_results")
    assert sorted(map(str, tables["volbreak-checks"])) == sorted(map(str, stored.to_dicts()))

    symbol = home.query("SELECT min(symbol) FROM stock_summary").item()
    reprocess(str(home.root), start=dt.date(2019, 3, 1), symbols=[symbol])
    run, tables = last_run()
    assert run.name == f"Reprocess home from 2019-03-01 for {symbol}"
    assert (run.state.name, list(tables)) == ("Completed", ["volbreak-checks"])


def test_each_task_is_named_and_follows_the_one_before(home, prices, monkeypatch):
    tasks, send = {}, EventsWorker.send

    def record(worker, event):
        if event.event == "prefect.task-run.Completed":
            inputs = event.payload["task_run"]["task_inputs"].get("wait_for", [])
            tasks[event.resource.id.rpartition(".")[2]] = event.resource.name, inputs
        send(worker, event)

    monkeypatch.setattr(EventsWorker, "send", record)
    home.run(prices)
    first, last = home.query("SELECT min(symbol), max(symbol) FROM stock_summary").row(0)
    names = [name for name, _ in tasks.values()]
    assert names == [
        *("Read prices.parquet", "Store the rows"),
        *(f"Clean {first} to {last}", "Check the stock-days", "Store the grids"),
        "Apply the quality gate",
        "Store the market's sums",
        *(f"Test {first} to {last}", "Store the stocks' changes", "Find the market's events"),
        *("Summarise and find the news", "Publish the results"),
    ]
    for before, (name, inputs) in zip(tasks, list(tasks.values())[1:], strict=False):
        assert before in [str(upstream["id"]) for upstream in inputs], name


def test_the_form_describes_each_setting_and_sends_no_default():
    properties = run_pipeline.parameters.model_dump_for_openapi()["properties"]
    form = properties["settings"]["anyOf"][0]["properties"]
    assert form["method"]["enum"] == ["paper", "scan"]
    assert (form["since"]["type"], form["since"]["format"]) == ("string", "date")
    assert form["checks"]["properties"]["max_jump"]["description"].endswith("default is 0.35.")
    assert all(field["description"] for field in form.values())
    assert "notify" in Settings.model_fields.keys() - form.keys()
    assert set(re.findall(r'"default": ([^,}]+)', json.dumps(form))) == {"null"}
    assert form["keep_raw"]["anyOf"] == [{"type": "boolean"}, {"type": "null"}]
    assert "timezone" in properties["reading"]["anyOf"][0]["properties"]
