"""The arguments of the tests, checked once."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import get_args

from volbreak.errors import SettingsError
from volbreak.stats.results import Calibration, Method

# With fewer days than this, no scale can be estimated.
FEWEST_DAYS = 10


@dataclass(frozen=True)
class Rules:
    """How a history is tested, and when it is split."""

    alpha: float = 0.05
    min_days: int = FEWEST_DAYS
    explained_variance: float = 0.95
    calibration: Calibration = "paper"
    method: Method = "paper"

    def __post_init__(self) -> None:
        if not (_is_a(self.alpha, Real) and 0 < self.alpha < 1):
            raise SettingsError(f"alpha = {self.alpha!r} must be a number above 0 and below 1.")
        if not (_is_a(self.min_days, Integral) and self.min_days >= FEWEST_DAYS):
            raise SettingsError(
                f"min_days = {self.min_days!r} must be a whole number, at least {FEWEST_DAYS}."
            )
        if not (_is_a(self.explained_variance, Real) and 0 < self.explained_variance <= 1):
            raise SettingsError(
                f"explained_variance = {self.explained_variance!r} must be a number above 0 "
                "and at most 1."
            )
        if self.calibration not in get_args(Calibration):
            raise SettingsError(f"calibration = {self.calibration!r} must be 'paper' or 'robust'.")
        if self.method not in get_args(Method):
            raise SettingsError(f"method = {self.method!r} must be 'paper' or 'scan'.")


def _is_a(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
