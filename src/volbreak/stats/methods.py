"""The methods that search a history for changes. This is the one place that names them.

The settings and the flags import this module, so it loads neither NumPy nor SciPy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from volbreak.errors import SettingsError

if TYPE_CHECKING:
    from volbreak.stats.days import Grid
    from volbreak.stats.results import Found, Rules


@dataclass(frozen=True)
class Method:
    """A search for changes, and what the rest of volbreak needs to know of it.

    Attributes
    ----------
    title
        What it is called in a sentence.
    search
        Finds the changes in one stock's grid. It raises `UntestableError` for days it cannot test.
    uses_calibration
        Whether the paper's p-value, or the robust one, decides. Otherwise ``search_p`` does.
    uses_ranges
        Whether it is given the highs and lows.
    separates_kinds
        Whether a change is compared up to the next one of its own kind, and not of any kind.
    """

    title: str
    search: Callable[["Grid", "Rules"], "Found"]
    uses_calibration: bool = False
    uses_ranges: bool = False
    separates_kinds: bool = False

    @property
    def p_values(self) -> tuple[str, ...]:
        """The columns that show the strength of its findings."""
        return ("global_p", "robust_p") if self.uses_calibration else ("search_p",)


def _binary_segmentation(grid: "Grid", rules: "Rules") -> "Found":
    from volbreak.stats.paper.segmentation import binary_segmentation

    return binary_segmentation(grid, rules)


def _scan(grid: "Grid", rules: "Rules") -> "Found":
    from volbreak.stats.scan.segmentation import scan_grid

    return scan_grid(grid, rules)


METHODS = {
    "paper": Method("the paper's method", _binary_segmentation, uses_calibration=True),
    "scan": Method("the scan", _scan, uses_ranges=True, separates_kinds=True),
}


def method_named(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise SettingsError(f"method = {name!r} must be {' or '.join(map(repr, METHODS))}.")
    return METHODS[name]
