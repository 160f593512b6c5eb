"""Asking a real Prefect server what it has run."""

import re
import time
from pathlib import Path

import httpx

from support.processes import PATIENCE

FINAL = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")


class Api:
    """A server's REST interface, as far as these tests need it."""

    def __init__(self, url, password=None):
        self.url = url
        self.auth = tuple(password.split(":")) if password else None

    def call(self, method, path, **body):
        for _ in range(20):
            response = httpx.request(
                method, self.url + path, json=body or None, auth=self.auth, timeout=PATIENCE
            )
            # So the server says that its database is busy. Prefect's own client also asks again.
            if response.status_code != httpx.codes.SERVICE_UNAVAILABLE:
                break
            time.sleep(1)
        return response.raise_for_status().json() if response.content else None

    def deployment(self, name):
        return self.call("GET", f"/deployments/name/{name}")

    def trigger(self, name, **parameters):
        path = f"/deployments/{self.deployment(name)['id']}/create_flow_run"
        return self.call("POST", path, parameters=parameters)["id"]

    def started_by_schedule(self, name):
        """The first scheduled run that has started. With that, the schedule is switched off."""
        deployment = self.deployment(name)["id"]
        runs = self.call("POST", "/flow_runs/filter", deployments={"id": {"any_": [deployment]}})
        for run in runs:
            if run["auto_scheduled"] and run["state_type"] != "SCHEDULED":
                self.call("POST", f"/deployments/{deployment}/pause_deployment")
                return run["id"]
        return None

    def ending(self, run):
        state = self.call("GET", f"/flow_runs/{run}")["state_type"]
        return state if state in FINAL else None

    def log(self, run):
        lines = self.call("POST", "/logs/filter", logs={"flow_run_id": {"any_": [run]}})
        return "\n".join(line["message"] for line in lines)

    def artifact(self, run):
        wanted = {"flow_run_id": {"any_": [run]}, "type": {"any_": ["markdown"]}}
        [found] = self.call("POST", "/artifacts/filter", artifacts=wanted)
        return found


def api_of(serving):
    url = serving.until(lambda: re.search(r"^API +(\S+)\n", serving.output, re.M))[1]
    file = re.search(r"^Password +in (\S+)", serving.output, re.M)
    return Api(url, Path(file[1]).read_text().strip() if file else None)
