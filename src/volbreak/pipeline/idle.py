"""Runs that need no Prefect: one with nothing to do, and the preview of a reconciliation.

There is nothing to do if the run before completed with the same version, settings, symbol map,
groups and events, its results and any report are in place, and no file is new or changed. A run
that failed or was killed may have left work pending, so the one after it goes through the flow.
"""

import hashlib
import json
import time
from collections.abc import Mapping, Sequence
from typing import Any

from volbreak.errors import RefusedFileError, VolbreakError
from volbreak.ingest import reconciliation
from volbreak.ingest.catalog import FORGOTTEN, MOVED, FileCatalog
from volbreak.ingest.reprocessing import note_changed_cleaning
from volbreak.ingest.tables import TableLoad, TableResult
from volbreak.pipeline.lifecycle import open_run
from volbreak.pipeline.outcome import Outcome
from volbreak.publish.notes import note_findings
from volbreak.publish.stage import publish_results
from volbreak.report.refresh import INDEX
from volbreak.run.state import Run
from volbreak.sources.files import signature
from volbreak.sources.tables import Table
from volbreak.warehouse.connection import DATABASE_ERRORS, open_to_read
from volbreak.warehouse.schema import latest_version

# No table depends on these.
_OPERATING_SETTINGS = {
    "wait_seconds",
    "workers",
    "memory_gb",
    "schedule",
    "max_age_sessions",
    "export",
    "export_schema",
    "timeout_seconds",
    "reconcile_days",
}


def remember_inputs(run: Run) -> None:
    """Call when a run has brought the results up to date."""
    run.db.remember("results_changed_at", time.time())
    _mark_up_to_date(run)


def complete_if_idle(
    outcome: Outcome, paths: Sequence[str], settings: Mapping[str, Any], reading: Mapping[str, Any]
) -> bool:
    """Record and publish the run if it has nothing to do. If it has, leave that to the flow."""
    with open_run("run", outcome.home.root, settings) as run:
        outcome.begin(run)
        if not (_is_up_to_date(run) and _has_no_new_files(run, paths, reading)):
            run.db.run("DELETE FROM runs WHERE run_id = $run_id", run_id=run.run_id)
            outcome.hand_over()
            return False
        note_changed_cleaning(run)
        note_findings(run)
        is_untouched = run.db.recall("results_signature") == signature(run.home.results)
        publish_results(run, as_copy=is_untouched)
        _mark_up_to_date(run)
        if run.settings.report:
            run.summary.report = str(run.home.report / INDEX)
    return True


def _mark_up_to_date(run: Run) -> None:
    run.db.remember("results_signature", signature(run.home.results))
    run.db.remember("up_to_date", [run.run_id, _fingerprint(run)])


def _fingerprint(run: Run) -> str:
    inputs = [
        run.version,
        latest_version(),
        run.settings.model_dump_json(exclude=_OPERATING_SETTINGS),
        run.context.symbol_map.write_csv(),
        sorted(run.context.groups.items()),
        run.context.events.write_csv(),
    ]
    return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()


def _is_up_to_date(run: Run) -> bool:
    previous = run.run_id - 1
    if run.db.recall("up_to_date") != [previous, _fingerprint(run)]:
        return False
    if run.settings.report and not _has_current_report(run):
        return False
    try:
        with open_to_read(run.home.results) as published:
            return bool(published.value("SELECT max(run_id) FROM runs") == previous)
    except (VolbreakError, *DATABASE_ERRORS):
        return False


def _has_current_report(run: Run) -> bool:
    index = run.home.report / INDEX
    return index.exists() and index.stat().st_mtime >= run.db.recall("results_changed_at")


def _has_no_new_files(run: Run, paths: Sequence[str], reading: Mapping[str, Any]) -> bool:
    jobs = FileCatalog(run, reading).new_or_changed(paths)
    # A file that was moved or deleted needs no reading, but the table sources has to follow it.
    return not (jobs or run.summary.files[MOVED] or run.summary.files[FORGOTTEN])


class _DryRunError(Exception):
    """Rolls back the transaction in which a table was read."""

    def __init__(self, result: TableResult) -> None:
        self.result = result


def preview_reconciliation(home: str, settings: Mapping[str, Any]) -> list[str]:
    """A line for each stock and month in which a table differs. Nothing is stored."""

    def roll_back(result: TableResult) -> None:
        raise _DryRunError(result)

    lines = []
    with open_run("run", home, settings) as run:
        run.db.run("DELETE FROM runs WHERE run_id = $run_id", run_id=run.run_id)
        catalog = FileCatalog(run, {})
        for job in catalog.to_reconcile():
            table = job.source
            assert isinstance(table, Table)
            try:
                load = TableLoad(run, job, table, catalog.known[table.key], allow_shrink=False)
                load.store(catalog.lookback_sessions(table.key), roll_back)
            except _DryRunError as dry:
                found = reconciliation.differences(dry.result.days)
                lines += [f"{catalog.name_of(table)}: {line}" for line in found]
            except RefusedFileError as error:
                lines.append(str(error))
    return lines
