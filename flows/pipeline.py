"""The flows that bring a home's results up to date."""

import datetime as dt

from volbreak.calendars.selection import Selection
from volbreak.flows.base import ReadingForm, SettingsForm, home_flow, running
from volbreak.flows.stages import run_stages
from volbreak.ingest import reprocessing
from volbreak.ingest.catalog import FileCatalog
from volbreak.ingest.stage import ingest
from volbreak.ingest.withdrawal import withdraw_files
from volbreak.pipeline.upgrades import upgrade_rows
from volbreak.run.summary import Summary


@home_flow("volbreak-run", "Update")
def run_pipeline(
    home: str | None = None,
    paths: list[str] | None = None,
    settings: SettingsForm | None = None,
    reading: ReadingForm | None = None,
    replace_results: bool = False,
    reconcile: bool = False,
    allow_shrink: bool = False,
) -> Summary:
    """Read new and changed files, test the stocks that they touch, and publish the results.

    Args:
        home: The folder with the warehouse; by default VOLBREAK_HOME, else ./data.
        paths: Files, folders or globs; by default the configured sources and landing/.
        settings: Entries that override volbreak.toml in this run.
        reading: Reading options for the files, which are stored with them.
        replace_results: Publish even over results that came from another warehouse.
        reconcile: Also compare the home with its tables, and read again the months that differ.
        allow_shrink: Remove the stock-days that a source has taken back, however many they are.
    """
    with running("run", home, settings, replace_results=replace_results) as run:
        catalog = FileCatalog(run, reading or {}, allow_shrink)
        upgrade_rows(catalog)
        jobs = catalog.new_or_changed(paths or [], reconcile)
        reprocessing.note_changed_cleaning(run)
        reprocessing.follow_symbol_map(run)
        run_stages(run, lambda _: ingest(catalog, jobs))
    return run.summary


@home_flow("volbreak-reprocess", "Reprocess")
def reprocess(
    home: str | None = None,
    start: dt.date | None = None,
    end: dt.date | None = None,
    symbols: list[str] | None = None,
    settings: SettingsForm | None = None,
    reading: ReadingForm | None = None,
    allow_shrink: bool = False,
) -> Summary:
    """Rebuild a range of dates with today's files and settings, and publish the results.

    Args:
        home: The folder with the warehouse; by default VOLBREAK_HOME, else ./data.
        start: The first date to rebuild; by default the earliest.
        end: The last date to rebuild; by default the latest.
        symbols: The stocks to rebuild; by default all.
        settings: Entries that override volbreak.toml in this run.
        reading: Reading options for the files that are read again.
        allow_shrink: Allow a large removal. With dates or stocks, remove all that a table lacks.
    """
    selection = Selection.between(start, end, symbols)
    with running("reprocess", home, settings, may_regrid=selection.is_everything) as run:
        catalog = FileCatalog(run, reading or {}, allow_shrink)
        reprocessing.select_for_rebuilding(run, selection)
        upgrade_rows(catalog)
        run_stages(run, lambda _: ingest(catalog, catalog.to_reprocess(selection)))
    return run.summary


@home_flow("volbreak-withdraw", "Withdraw files from")
def withdraw(
    paths: list[str], home: str | None = None, settings: SettingsForm | None = None
) -> Summary:
    """Take out files that were ingested by mistake, and publish the results without them.

    Args:
        paths: The files, their folders, or globs.
        home: The folder with the warehouse; by default VOLBREAK_HOME, else ./data.
        settings: Entries that override volbreak.toml in this run.
    """
    with running("withdraw", home, settings) as run:
        run.executor.call(withdraw_files, run, paths)
        reprocessing.follow_symbol_map(run)
        upgrade_rows(catalog := FileCatalog(run, {}))
        run_stages(run, lambda _: ingest(catalog, []))
    return run.summary
