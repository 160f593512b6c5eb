"""Timing functions and whole processes, and showing the figures."""

import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

VOLBREAK = (sys.executable, "-m", "volbreak")


def side_by_side(work: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """Median seconds of each piece of work. They take turns, so a slow spell hits them all."""
    seconds: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(repeats):
        for name, function in work.items():
            start = time.perf_counter()
            function()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times) for name, times in seconds.items()}


@dataclass(frozen=True)
class Usage:
    """``peak_gb`` is of a process and its children together.

    ``line_times`` has the second at which each stage was announced.
    """

    seconds: float
    peak_gb: float
    output: str
    line_times: dict[str, float]


def volbreak(*arguments: object) -> Usage:
    """Run the command line as a user would, from the start of Python to its exit."""
    peaks: dict[int, int] = {}
    line_times: dict[str, float] = {}
    start = time.perf_counter()
    with tempfile.NamedTemporaryFile("w+") as output:
        process = psutil.Popen([*VOLBREAK, *map(str, arguments)], stdout=output, stderr=output)
        while True:
            with suppress(psutil.Error, OSError):
                for member in (process, *process.children(recursive=True)):
                    peaks[member.pid] = max(peaks.get(member.pid, 0), _peak_bytes(member))
            for label in re.findall(r"^([\w -]+): [\d,]+$", Path(output.name).read_text(), re.M):
                line_times.setdefault(label, time.perf_counter() - start)
            with suppress(psutil.TimeoutExpired):
                status = process.wait(0.2)
                break
        seconds = time.perf_counter() - start
        output.seek(0)
        text = output.read()
    if status:
        raise RuntimeError(text)
    return Usage(seconds, sum(peaks.values()) / 1e9, text, line_times)


def _peak_bytes(process: psutil.Process) -> int:
    """Linux keeps the true peak. Elsewhere, samples have to do."""
    status = Path(f"/proc/{process.pid}/status")
    for line in status.read_text().splitlines() if status.exists() else []:
        if line.startswith("VmHWM:"):
            return int(line.split()[1]) * 1024
    return process.memory_info().rss


def quietly(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True, capture_output=True)


def show(label: str, figure: str, target: str = "", met: bool | None = None) -> None:
    outcome = "" if met is None else f"{target}: {'met' if met else 'MISSED'}"
    print(f"  {label:<52}{figure:>16}  {outcome}".rstrip(), flush=True)


def show_ratio(label: str, ratio: float, *, least: float = 0, most: float = 0) -> None:
    if least:
        show(label, f"{ratio:,.1f} x", f"at least {least:g}", ratio >= least)
    else:
        show(label, f"{ratio:,.3g} x", f"at most {most:g}", ratio <= most)
