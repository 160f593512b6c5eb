"""Making something happen at a chosen point of a run, by wrapping a function from outside.

As a script, this is the command line with a trap set: ``python -m support.traps JSON ARGUMENTS``.
"""

import json
import multiprocessing
import os
import pkgutil
import resource
import signal
import sys
import time
import traceback
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from subprocess import CompletedProcess

SQL = "volbreak.warehouse.connection:Database.run"

# Most of a short run is spent on these imports, so they are made once and forked.
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        "volbreak.flows.pipeline",
        "volbreak.grids.expectations",
        "prefect.flow_engine",
        "exchange_calendars",
    ]
)


@dataclass(frozen=True)
class Point:
    """A call of ``function``, with ``text`` in its arguments and ``inside`` among its callers."""

    function: str
    text: str = ""
    inside: str = ""
    after: bool = False

    def matches(self, arguments):
        callers = ["", *(frame.f_code.co_name for frame, _ in traceback.walk_stack(None))]
        return self.inside in callers and (not self.text or self.text in repr(arguments))


STAGES = {
    "reading": Point("volbreak.ingest.reading:read_file", after=True),
    "storing files": Point(SQL, "COMMIT", inside="store_files"),
    "building grids": Point("volbreak.grids.stage:resample", after=True),
    "storing grids": Point(SQL, "COMMIT", inside="store_days"),
    "testing": Point("volbreak.stats.analysis:analyse", after=True),
    "storing findings": Point(SQL, "COMMIT", inside="store_findings"),
    "summarising": Point(SQL, "COMMIT", inside="store_summaries"),
    "drafting": Point(SQL, "INSERT INTO draft.regimes"),
    "before the rename": Point("pathlib:Path.replace", "results.duckdb"),
    "after the rename": Point("pathlib:Path.replace", "results.duckdb", after=True),
}


class Trap:
    """Does ``action`` the first ``times`` that ``point`` is reached, in whichever process.

    The actions are "kill", "pause", "fill the disk", and an error number to raise.
    """

    def __init__(self, folder, point, action, times=1):
        self.folder, self.point, self.action, self.times = Path(folder), point, action, times
        self.folder.mkdir(parents=True, exist_ok=True)

    @property
    def n_sprung(self):
        return len(list(self.folder.glob("sprung-*")))

    def release(self):
        (self.folder / "released").touch()

    def set(self, patch=setattr):
        owner, _, name = self.point.function.replace(":", ".").rpartition(".")
        owner = pkgutil.resolve_name(owner)
        original = getattr(owner, name)

        def wrapped(*arguments, **keywords):
            is_here = self.point.matches(arguments)
            if is_here and not self.point.after:
                self._spring()
            result = original(*arguments, **keywords)
            if is_here and self.point.after:
                self._spring()
            return result

        patch(owner, name, wrapped)

    def command(self, *arguments):
        """The command line with this trap set, for a process of its own."""
        trap = json.dumps([str(self.folder), asdict(self.point), self.action, self.times])
        return [sys.executable, "-m", __name__, trap, *map(str, arguments)]

    def run(self, *arguments):
        """The same in a forked process, to its end."""
        process = _FORKS.Process(target=self._run_forked, args=(list(map(str, arguments)),))
        process.start()
        process.join(600)
        process.kill()
        stdout, stderr = ((self.folder / name).read_text() for name in ("stdout", "stderr"))
        return CompletedProcess(arguments, process.exitcode, stdout, stderr)

    def _run_forked(self, arguments):
        for descriptor, name in ((1, "stdout"), (2, "stderr")):
            os.dup2(os.open(self.folder / name, os.O_WRONLY | os.O_CREAT), descriptor)
        _command_line(self, arguments)

    def _spring(self):
        if not any(self._claim(turn) for turn in range(self.times)):
            return
        if self.action == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        elif self.action == "pause":
            while not (self.folder / "released").exists():
                time.sleep(0.05)
        elif self.action == "fill the disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))  # room for a message only
        else:
            raise OSError(self.action, os.strerror(self.action))

    def _claim(self, turn):
        try:
            (self.folder / f"sprung-{turn}").touch(exist_ok=False)
        except FileExistsError:
            return False
        return True


def _command_line(trap, arguments):
    from volbreak.cli import launch, main

    ready = launch.prefect_ready

    # Not sooner: the command has to set Prefect up before anything imports it.
    @contextmanager
    def ready_with_the_trap(**options):
        with ready(**options):
            from prefect.logging.configuration import setup_logging

            setup_logging()  # a fork has imported Prefect before the command could quieten it
            trap.set()
            yield

    launch.prefect_ready = ready_with_the_trap
    if trap.point.inside == "complete_if_idle":  # it never starts Prefect
        trap.set()
    main(arguments, prog_name="volbreak")


if __name__ == "__main__":
    folder, point, action, times = json.loads(sys.argv[1])
    _command_line(Trap(folder, Point(**point), action, times), sys.argv[2:])
