"""The tests of Kokoszka, Kutta, Mohammadi, Wang and Wang: arrays in, frozen results out."""

from volbreak.stats.analysis import analyse, cusum_paths, detect, segment
from volbreak.stats.results import Analysis, Calibration, ChangePoint, Detection, Kind, Regime
from volbreak.stats.rules import FEWEST_DAYS

__all__ = [
    "FEWEST_DAYS",
    "Analysis",
    "Calibration",
    "ChangePoint",
    "Detection",
    "Kind",
    "Regime",
    "analyse",
    "cusum_paths",
    "detect",
    "segment",
]
