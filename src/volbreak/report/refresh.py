"""Write the report again after a run, for the setting ``report``."""

import subprocess
import sys

from volbreak.home import Home

INDEX = "index.html"
_TIMEOUT_SECONDS = 4 * 3600  # pages for a whole market take an hour or two


def refresh_report(home: Home) -> str:
    """Bring the report up to date. Returns the path of its index, or why that failed.

    Call it once the run has closed the warehouse, which holds the prices. It draws in a process of
    its own, so that no fault in drawing can end the run, and the memory is given back.
    """
    index = home.report / INDEX
    try:
        if index.exists() and index.stat().st_mtime_ns > home.results.stat().st_mtime_ns:
            return str(index)
        done = subprocess.run(
            [sys.executable, "-P", "-m", "volbreak.report.writing", home.root],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIMEOUT_SECONDS,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"not refreshed: {error}"
    if done.returncode == 0:
        return str(index)
    cause = done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}"
    return f"not refreshed: {cause}"
