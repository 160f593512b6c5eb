"""Running a flow from the command line: its arguments, Prefect's server, Ctrl-C and ``--save``."""

import atexit
import gc
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbreak.cli import EXIT_REFUSED_INPUT
from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.utils.atomic import draft_of

if TYPE_CHECKING:
    from volbreak.run.summary import Summary


# Long enough to roll back and tell Prefect, and no loss if not: a run survives a kill at any point.
_GRACE_SECONDS = 10
_RUN_STOPPED = "Stopped. The next run goes on from here."

save_flag = click.option(
    "--save",
    is_flag=True,
    help="Keep the settings given as flags in volbreak.toml, for later runs.",
)


@contextmanager
def prefect_ready(*, builds_grids: bool = True) -> Iterator[None]:
    """Import and call flows within this: Prefect then has a server, and keeps quiet."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")
    from volbreak.orchestration.servers import prefect_api

    def import_work() -> None:
        import_module("volbreak.flows.pipeline")
        if builds_grids:
            import_module("volbreak.grids.expectations")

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


@contextmanager
def stoppable(
    message: str = _RUN_STOPPED, cancel: Callable[[], None] = lambda: None
) -> Iterator[None]:
    """Within this, either signal ends the process with ``message`` and the signal's status.

    ``cancel`` is called on another thread, for work during which Python cannot handle a signal.
    """
    received: list[int] = []

    def interrupt(number: int, _: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    signals, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    threading.Thread(
        target=_force_exit_after_grace, args=(signals, message, cancel), daemon=True
    ).start()
    previous_wakeup = signal.set_wakeup_fd(wakeup.fileno())
    previous = {signal.SIGTERM: signal.signal(signal.SIGTERM, interrupt)}
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # as it is in a shell's background job
        previous[signal.SIGINT] = signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        # A library that is interrupted may raise an error of its own, as DuckDB does.
        if not (received or isinstance(error, KeyboardInterrupt)):
            raise
        click.echo(message, err=True)
        raise SystemExit(128 + (received[0] if received else signal.SIGINT)) from None
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(previous_wakeup)
        wakeup.close()


def _force_exit_after_grace(
    signals: socket.socket, message: str, cancel: Callable[[], None]
) -> None:
    """Threads cannot be interrupted, and one that is reading a huge file may need minutes."""
    with signals:
        while received := signals.recv(1):
            if received[0] in (signal.SIGINT, signal.SIGTERM):
                cancel()
                time.sleep(_GRACE_SECONDS)
                click.echo(message, err=True)
                os._exit(128 + received[0])


def save_or_remind(arguments: Mapping[str, Any], summary: "Summary", save: bool) -> None:
    """After a run with these flow ``arguments``, save its flags, or say that they do not last."""
    from volbreak.settings import FILE_SETTINGS, TEST_SETTINGS, load_settings

    file, flags = Home.at(arguments["home"]).settings_file, arguments["settings"]
    used, written = load_settings(file, flags), load_settings(file, {})
    if save and flags:
        _write(file, {name: getattr(used, name) for name in flags})
        summary.note(f"Saved {', '.join(flags)} in {file}.")
        return
    lasting = (name for name in (*TEST_SETTINGS, *FILE_SETTINGS) if name in flags)
    if differing := [name for name in lasting if getattr(used, name) != getattr(written, name)]:
        names = ", ".join(f"--{name.replace('_', '-')}" for name in differing)
        summary.note(f"{names} held for this run alone. Add --save to keep that in {file.name}.")


def _write(file: Path, values: Mapping[str, Any]) -> None:
    """Comments, order and the file's permissions stay: it may hold the secrets of ``notify``."""
    import shutil

    import tomlkit

    file = file.resolve()
    try:
        document = tomlkit.parse(file.read_text(encoding="utf-8-sig") if file.exists() else "")
        for name, value in values.items():
            document[name] = str(value.absolute()) if isinstance(value, Path) else value
        with draft_of(file) as draft:
            draft.write_text(tomlkit.dumps(document), encoding="utf-8")
            if file.exists():
                shutil.copymode(file, draft)
    except OSError as error:
        raise VolbreakError(
            f"The results are published, but {file} cannot be written: {error.strerror}. "
            f"Set {', '.join(values)} in it yourself."
        ) from None
