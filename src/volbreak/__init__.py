"""Finds the dates on which a stock's intraday volatility pattern changed.

The names in ``__all__`` and the module ``volbreak.figures`` are the public Python interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from volbreak.errors import RefusedFileError, SettingsError, UntestableError, VolbreakError

if TYPE_CHECKING:
    from volbreak.api import Results, backtest, compare, find_changes, read_grids
    from volbreak.stats.analysis import detect, scan, segment
    from volbreak.stats.forecasting import Forecast, forecast
    from volbreak.stats.results import ChangePoint, Detection

__all__ = [
    "ChangePoint",
    "Detection",
    "Forecast",
    "RefusedFileError",
    "Results",
    "SettingsError",
    "UntestableError",
    "VolbreakError",
    "backtest",
    "compare",
    "detect",
    "find_changes",
    "forecast",
    "read_grids",
    "scan",
    "segment",
]

# Imported on first use, so that `volbreak --help` waits for neither SciPy nor Polars.
_LAZY = {
    "ChangePoint": "volbreak.stats.results",
    "Detection": "volbreak.stats.results",
    "Forecast": "volbreak.stats.forecasting",
    "Results": "volbreak.api",
    "backtest": "volbreak.api",
    "compare": "volbreak.api",
    "detect": "volbreak.stats.analysis",
    "find_changes": "volbreak.api",
    "forecast": "volbreak.stats.forecasting",
    "read_grids": "volbreak.api",
    "scan": "volbreak.stats.analysis",
    "segment": "volbreak.stats.analysis",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("volbreak")
    if name in _LAZY:
        return getattr(import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'volbreak' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
