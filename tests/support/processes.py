"""Processes in the background, each with all that it starts."""

import os
import signal
import socket
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

import psutil

# Only a guard against hanging: on a busy machine everything takes many times longer.
PATIENCE = 600
BIN = Path(sys.executable).parent
_MARK = "VOLBREAK_TEST_FAMILY"


class Background:
    """A process group, as a shell makes. ``env`` adds variables, or with None removes them."""

    def __init__(self, command, folder, env=None, cwd=None):
        self._mark = uuid.uuid4().hex
        self._log = folder / f"{self._mark}.log"
        ours = {_MARK: self._mark, "PYTHONPATH": str(Path(__file__).parents[1])}
        variables = os.environ | ours | (env or {})
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=cwd or folder,
                env={name: str(value) for name, value in variables.items() if value is not None},
                start_new_session=True,
                # A test run in the background would hand down an ignored Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    @property
    def output(self):
        return self._log.read_text()

    def until(self, condition):
        """The first true value of ``condition()``, which must come while the process lives."""
        deadline = time.monotonic() + PATIENCE
        while True:
            is_alive = self.process.poll() is None
            if value := condition():
                return value
            assert is_alive and time.monotonic() < deadline, self.output
            time.sleep(0.5)

    def until_it_says(self, text):
        self.until(lambda: text in self.output)

    def wait(self):
        return self.process.wait(PATIENCE)

    def stop(self, number):
        """Ctrl-C goes to the whole group, as from a terminal; other signals to the process."""
        (os.killpg if number == signal.SIGINT else os.kill)(self.process.pid, number)
        return self.wait()

    def family(self):
        """Its living descendants, orphans too, and itself."""
        everyone = psutil.process_iter(["environ"])
        return [p for p in everyone if (p.info["environ"] or {}).get(_MARK) == self._mark]

    def survivors(self):
        _, alive = psutil.wait_procs(self.family(), timeout=10)
        return [p.cmdline() for p in alive if p.status() != psutil.STATUS_ZOMBIE]

    def addresses(self):
        """The hosts at either end of all their sockets."""
        hosts = set()
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                hosts |= {end.ip for c in process.net_connections() for end in c[3:5] if end}
        return hosts

    def kill(self):
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()


def silent_port():
    """A bound socket that refuses connections, and keeps its port from everyone else."""
    holder = socket.socket()
    holder.bind(("127.0.0.1", 0))
    return holder
