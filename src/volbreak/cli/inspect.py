"""``volbreak inspect``."""

from dataclasses import asdict
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click

from volbreak.cli import EXIT_REFUSED_INPUT
from volbreak.cli.flags import grid_flags, reading_flags, table_flags
from volbreak.cli.output import print_json, print_table
from volbreak.errors import RefusedFileError, VolbreakError
from volbreak.wording.phrases import listing, printable, some_of

if TYPE_CHECKING:
    from volbreak.readers.options import ReadingOptions
    from volbreak.settings import Settings
    from volbreak.sources.base import Source

Report = dict[str, Any]

_N_FIRST_ROWS = 5
_N_SYMBOLS_SHOWN = 8
_KEYS = (
    *("path", "error", "format", "kind", "timezone", "stamp", "stamp_basis", "bar_seconds"),
    *("symbol_from", "symbols", "rows_read", "rows", "valid_days", "first_date", "last_date"),
    *("days_left_out", "notes", "first_rows", "volatility_from", "why_closes"),
)
_STAMP_BASES = {
    "flag": "as --stamp says",
    "layout": "as the layout has it",
    "inferred": "inferred from the rows",
    "assumed": "assumed",
}
_SYMBOL_SOURCES = {"column": "the file", "flag": "--symbol", "path": "the file's name or folder"}


@click.command("inspect")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Write an object a file.")
@table_flags
@reading_flags
@grid_flags
def inspect_command(paths: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Show how files would be read, and what would be dropped.

    Each file is read alone, with the flags given here and default settings. Nothing is stored.
    """
    from volbreak.ingest.reading import told_apart
    from volbreak.pipeline.in_memory import finder_for, options_and_settings
    from volbreak.run.state import Context

    options, settings = options_and_settings(flags)
    refusals: list[RefusedFileError] = []
    files = finder_for(options, settings).find_some(paths, refusals)
    if not files:
        raise VolbreakError("There are no files to read there.")
    with TemporaryDirectory(prefix="volbreak-") as folder:
        own = told_apart(dict.fromkeys(files, options), Context.of(settings, Path(folder)))
    reports = []
    refused = ({"path": str(one.args[0]), "error": one.reason} for one in refusals)
    for report in chain(refused, (_report(one, own.get(one, options), settings) for one in files)):
        reports.append(report)
        if report["error"]:
            click.echo(printable(f"Refused {report['path']}: {report['error']}"), err=True)
        elif not as_json:
            _print(report)
    if as_json:
        print_json(_KEYS, ([report.get(key) for key in _KEYS] for report in reports))
    if any(report["error"] for report in reports):
        raise SystemExit(EXIT_REFUSED_INPUT)


def _report(
    source: "Source", options: "ReadingOptions | RefusedFileError", settings: "Settings"
) -> Report:
    from volbreak.pipeline.in_memory import grids_from_files
    from volbreak.readers.read import first_rows
    from volbreak.stats.extremes import why_closes

    if isinstance(options, RefusedFileError):
        return {"path": str(source), "error": options.reason}
    try:
        with (
            TemporaryDirectory(prefix="volbreak-") as folder,
            source.opened(Path(folder), settings.timeout_seconds) as readable,
        ):
            grids = grids_from_files([readable], options, settings)
            calendar = grids.context.calendar
            rows = first_rows(readable, options, calendar, _N_FIRST_ROWS)
    except RefusedFileError as refusal:
        return {"path": str(source), "error": refusal.reason}
    [reading] = grids.readings.values()
    local = rows["time"].dt.convert_time_zone(calendar.timezone)
    rows = rows.with_columns(local.dt.to_string("%Y-%m-%d %H:%M:%S%.f%:z"))
    days = grids.valid(settings)
    valid, by_symbol = days["date"], days.group_by("symbol", maintain_order=True).agg("range_ratio")
    verdicts = {s: why_closes(r.to_numpy()) for s, r in zip(*by_symbol, strict=True)}
    used = {"closes" if why else "ranges" for why in verdicts.values()}
    reasons = grids.days["reason"].drop_nulls().value_counts().sort("reason")
    return asdict(reading) | {
        "path": str(source),
        "error": None,
        "symbols": grids.symbols or sorted(set(rows["symbol"])),
        "notes": (*reading.notes, *grids.notes),
        "rows": grids.row_counts,
        "valid_days": len(valid),
        "first_date": valid.min(),
        "last_date": valid.max(),
        "days_left_out": dict(reasons.iter_rows()),
        "first_rows": rows.to_dicts(),
        "volatility_from": "mixed" if len(used) > 1 else min(used, default=None),
        "why_closes": {symbol: why for symbol, why in verdicts.items() if why},
    }


def _print(report: Report) -> None:
    symbols = some_of(report["symbols"], _N_SYMBOLS_SHOWN)
    span = f", {report['first_date']} to {report['last_date']}" if report["valid_days"] else ""
    facts = [
        ("Format", report["format"]),
        ("Rows are", _kind(report)),
        ("Time zone", report["timezone"]),
        ("Symbols", f"{symbols} (from {_SYMBOL_SOURCES[report['symbol_from']]})"),
        ("Rows read", f"{report['rows_read']:,}: {listing(report['rows'])}"),
        ("Valid days", f"{report['valid_days']:,}{span}"),
        ("Days left out", listing(report["days_left_out"]) or "none"),
        *(("Measured by", text) for text in _measures(report)),
        *(("Note", note) for note in report["notes"]),
    ]
    print(printable(report["path"]))
    for label, text in facts:
        print(f"  {label:<15}{printable(text)}")
    print("\nThe first rows, on the exchange's clock:")
    rows = report["first_rows"]
    # As text, because a table rounds numbers and these are there to be checked.
    print_table(list(rows[0]), ([_exact(cell) for cell in row.values()] for row in rows))
    print()


def _measures(report: Report) -> list[str]:
    """What the scan would measure each stock's intervals by."""
    whys, symbols = report["why_closes"], report["symbols"]
    lines = ["ranges from high to low"] if report["volatility_from"] in ("ranges", "mixed") else []
    for why in list(dict.fromkeys(whys.values()))[:_N_SYMBOLS_SHOWN]:
        own = [symbol for symbol in whys if whys[symbol] == why]
        whose = f" for {some_of(own, _N_SYMBOLS_SHOWN)}" if len(own) < len(symbols) else ""
        lines.append(f"closes{whose}, as {why}")
    return lines


def _kind(report: Report) -> str:
    from volbreak.readers.bar_times import spelled

    if report["kind"] != "bars":
        return "trades" if report["kind"] == "trades" else "marks: prices on a regular clock"
    basis = _STAMP_BASES[report["stamp_basis"]]
    return f"bars of {spelled(report['bar_seconds'])}, stamped at the {report['stamp']} ({basis})"


def _exact(cell: object) -> str:
    return "" if cell is None else str(cell)
