"""The statistics: arrays in, frozen results out. Start at ``analysis``."""

from volbreak.stats.analysis import analyse, cusum_paths, detect, segment
from volbreak.stats.results import (
    Analysis,
    Calibration,
    ChangePoint,
    Detection,
    Kind,
    Method,
    Regime,
)
from volbreak.stats.rules import FEWEST_DAYS

__all__ = [
    "FEWEST_DAYS",
    "Analysis",
    "Calibration",
    "ChangePoint",
    "Detection",
    "Kind",
    "Method",
    "Regime",
    "analyse",
    "cusum_paths",
    "detect",
    "segment",
]
