"""One stock's valid days, and what the tests found in them."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volbreak.errors import UntestableError
from volbreak.settings import Settings
from volbreak.stats import Analysis

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Stock:
    """All that the per-stock tables are made from. ``analysis`` is the error if there is none."""

    dates: NDArray[np.datetime64]
    analysis: Analysis | UntestableError
    settings: Settings

    def day(self, number: int) -> dt.date:
        """The date of the valid day with this ``number``, counted from 1."""
        day: dt.date = self.dates[number - 1].item()
        return day
