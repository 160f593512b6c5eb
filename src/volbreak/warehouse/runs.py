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


def last_run(db: Database) -> tuple[int, dt.datetime] | None:
    """The id and start of the latest run; None if the file is not volbreak's."""
    if not {"runs", "schema_version"} <= db.table_names():
        return None
    rows = db.rows("SELECT run_id, started_at FROM runs ORDER BY run_id DESC LIMIT 1")
    return (rows[0][0], rows[0][1]) if rows else None


def has_run(db: Database, run_id: int, started_at: dt.datetime) -> bool:
    query = "SELECT EXISTS (FROM runs WHERE run_id = $run_id AND started_at = $started_at)"
    return bool(db.value(query, run_id=run_id, started_at=started_at))


def ending(status: str, **columns: object) -> dict[str, object]:
    """The columns of ``runs`` to set for a run that ends now."""
    now = dt.datetime.now(dt.UTC).replace(tzinfo=None)
    return {"status": status, "finished_at": now, **columns}


def update_run(
    db: Database, run_id: int, columns: Mapping[str, object], table: str = "runs"
) -> None:
    assignments = ", ".join(f"{name} = ${name}" for name in columns)
    db.run(f"UPDATE {table} SET {assignments} WHERE run_id = $run_id", run_id=run_id, **columns)


_LAST_MARKET_RUN = "FROM runs WHERE status = 'completed' AND flow <> 'study' ORDER BY run_id DESC"


def last_settings(results: Database) -> str | None:
    """The settings, as JSON, of the run that published the market's results."""
    settings: str | None = results.value(f"SELECT settings {_LAST_MARKET_RUN} LIMIT 1")
    return settings
