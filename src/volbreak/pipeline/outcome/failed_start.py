"""The record of a run that failed before it had a row in ``runs``, as on a misspelt setting."""

import datetime as dt
from contextlib import suppress

from volbreak.home import Home
from volbreak.utils.atomic import write_atomically
from volbreak.wording.phrases import printable

_FILE = ".failed-start"


def record_failed_start(home: Home, flow: str, error: str) -> None:
    """Keep the failure until a later run gets as far as the warehouse."""
    now = dt.datetime.now(dt.UTC)
    text = f"`volbreak {flow}` did not start on {now:%Y-%m-%d %H:%M} UTC: {error}"
    with suppress(OSError):  # the error to report is the run's own
        write_atomically(home.root / _FILE, printable(text))


def clear_failed_start(home: Home) -> None:
    with suppress(OSError):
        (home.root / _FILE).unlink()


def failed_start(home: Home) -> str | None:
    """When and why the last run failed to start, if it did."""
    try:
        return (home.root / _FILE).read_text(encoding="utf-8")
    except OSError:
        return None
