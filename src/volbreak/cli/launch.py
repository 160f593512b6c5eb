"""Running a flow from the command line."""

import atexit
import gc
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbreak.cli import EXIT_REFUSED_INPUT
from volbreak.cli.stopping import stoppable
from volbreak.errors import VolbreakError
from volbreak.home import Home

if TYPE_CHECKING:
    from volbreak.pipeline.outcome.summary import Summary


@contextmanager
def prefect_ready(*, builds_grids: bool = True) -> Iterator[None]:
    """Import and call flows within this: Prefect then has a server, and keeps quiet."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")
    from volbreak.orchestration.temporary_server import prefect_api

    def import_work() -> None:
        import_module("volbreak.flows.pipeline")
        if builds_grids:
            import_module("volbreak.cleaning.expectations")

    # The libraries bring 400,000 objects. Searching them for garbage again and again, and once
    # more on exit, would take seconds.
    gc.disable()
    atexit.register(gc.freeze)
    try:
        with stoppable(), prefect_api(meanwhile=import_work):
            gc.freeze()
            gc.set_threshold(20_000)
            gc.enable()
            yield
    finally:
        gc.enable()


def flow_arguments(root: Path | None, flags: Mapping[str, Any]) -> dict[str, Any]:
    """``home``, ``settings`` and any ``reading`` for a flow, checked before Prefect is started."""
    from volbreak.readers.options import ReadingOptions
    from volbreak.settings import load_settings, split_flags, validate

    home = Home.at(root)
    reading, settings = split_flags(flags)
    validate(ReadingOptions, reading)
    load_settings(home.settings_file, settings)
    return {"home": str(home.root), "settings": settings} | (
        {"reading": reading} if reading else {}
    )


def existing_home(root: Path | None) -> Home:
    home = Home.at(root)
    if not (home.warehouse.exists() or home.results.exists()):
        raise VolbreakError(
            f"{home.root} has no warehouse yet. Load prices with `volbreak run`, or name another "
            "home with --home."
        )
    return home


def conclude(summary: "Summary") -> None:
    click.echo(str(summary))
    if summary.refused or summary.not_exported:
        raise SystemExit(EXIT_REFUSED_INPUT)
