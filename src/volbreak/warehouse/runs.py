"""The history of runs."""

import datetime as dt
from collections.abc import Mapping

from volbreak.warehouse.connection import Database


def start_run(db: Database, flow: str, version: str, settings: str) -> int:
    """Record a new run. The caller holds the lock, so any other that is running was killed."""
    with db.transaction():
        db.run("UPDATE runs SET status = 'interrupted' WHERE status = 'running'")
        run_id: int = db.value("SELECT coalesce(max(run_id), 0) + 1 FROM runs")
        db.run(
            "INSERT INTO runs (run_id, flow, status, started_at, version, settings) "
            "VALUES ($run_id, $flow, 'running', now(), $version, $settings)",
            run_id=run_id,
            flow=flow,
            version=version,
            settings=settings,
        )
    return run_id


def ending(status: str, **columns: object) -> dict[str, object]:
    """The columns of ``runs`` to set for a run that ends now."""
    now = dt.datetime.now(dt.UTC).replace(tzinfo=None)
    return {"status": status, "finished_at": now, **columns}


def update_run(
    db: Database, run_id: int, columns: Mapping[str, object], table: str = "runs"
) -> None:
    assignments = ", ".join(f"{name} = ${name}" for name in columns)
    db.run(f"UPDATE {table} SET {assignments} WHERE run_id = $run_id", run_id=run_id, **columns)
