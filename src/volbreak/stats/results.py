"""What the tests take and return. A position is a count of days from the history's start."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, get_args

from volbreak.errors import SettingsError

Calibration = Literal["paper", "robust"]
Kind = Literal["shape", "total", "both"]
CourseName = Literal["step", "drift", "episode", "seasonal"]


# With fewer days than this, no scale can be estimated.
FEWEST_DAYS = 10


@dataclass(frozen=True)
class Detection:
    """The three tests on one history.

    A ``_p`` is 0.0 below about 1e-308; its ``_log10_p`` is always finite.

    Attributes
    ----------
    n_days
        The number of days tested.
    shape_stat, shape_p, shape_log10_p
        The test for a change in how variance is spread over the day.
    total_stat, total_p, total_log10_p
        The test for a change in the day's log realized variance.
    global_stat, global_p, global_log10_p
        Fisher's combination of the two.
    long_run_variance
        Of the log realized variance: the scale of the total test.
    shape_n_before, total_n_before, pooled_n_before
        Days before the change, by each estimator. They mean little unless ``rejected``.
    rejected
        Whether the global test of the chosen calibration rejects at ``alpha``.
    robust_p, robust_log10_p, robust_shape_p, robust_total_p
        The global, shape and total p-values that allow for dependence between days.
    dates_disagree
        The shape and total tests both reject, and the 95% intervals of their dates do not meet.
        There are probably two changes, and the pooled estimate may be the date of neither.
    """

    n_days: int
    shape_stat: float
    shape_p: float
    shape_log10_p: float
    total_stat: float
    total_p: float
    total_log10_p: float
    global_stat: float
    global_p: float
    global_log10_p: float
    long_run_variance: float
    shape_n_before: int
    total_n_before: int
    pooled_n_before: int
    rejected: bool
    robust_p: float
    robust_log10_p: float
    robust_shape_p: float
    robust_total_p: float
    dates_disagree: bool


@dataclass(frozen=True)
class ChangePoint:
    """One change. ``prices[n_before - 1]`` is the last day of the old regime.

    Attributes
    ----------
    n_before
        Days before the change. The paper's method takes its pooled estimate.
    depth
        0 for the first split of the whole history, 1 for that of one of its parts, and so on.
        Under the scan, the first split of a part is its strongest change.
    global_p, global_log10_p, robust_p
        The paper's tests of the span that was split. Below depth 0 they are not adjusted for the
        search. Under the scan, all three give ``search_p``.
    kind
        What differs between the regimes on either side: ``"shape"``, ``"total"`` or ``"both"``.
    shape_n_before, total_n_before, dates_disagree
        As in `Detection`, for the span that was split. The scan gives a change one date, so there
        they are ``n_before``, ``n_before`` and False.
    n_before_low, n_before_high
        A 95% interval for ``n_before``, ends included. Under the paper's method these,
        ``dates_disagree`` and the window are None unless `segment` was asked for ``intervals``.
    volatility_ratio
        The volatility of the regime after the change over that of the regime before it. Under the
        scan, this and the other ratios reach to the neighbouring changes of the same kind.
    method
        The method that found the change: ``"paper"`` or ``"scan"``.
    search_p
        The smallest ``alpha`` at which the scan reports this change. It allows for the whole
        search. None under the paper's method.
    window_start, window_end
        The part of the day whose share of the variance moved most, as interval numbers from 0:
        it is ``returns[:, window_start:window_end]``. None if only the total changed.
    window_ratio
        The window's share of the day's variance after the change over its share before.
    typical_ratio
        The median day's volatility after the change over that before it. One wild day can
        dominate ``volatility_ratio``, and hardly moves this.
    other_window_start, other_window_end, other_window_ratio
        Under the scan, a second window that changed the other way on the same date: the one that
        the activity came from, or went to. None if there is none.
    compared_start, compared_stop
        Under the scan, the days ``prices[compared_start:compared_stop]`` on which ``window_ratio``
        is measured, or ``volatility_ratio`` if there is no window.
    course
        Under the scan, what the change is part of, on the evidence so far: a ``"step"``, a
        ``"drift"`` or an ``"episode"``; or ``"seasonal"`` if it recurs each year.
    course_start, course_end
        A drift or an episode is the days ``prices[course_start:course_end]``. The end is None
        while it is under way.
    course_peak
        ``prices[course_peak]`` is the middle of an episode's most extreme week.
    course_ratio
        The volatility in that week over the usual one before it, or at the end of a drift over
        that at its start. For a change of ``"shape"`` it is the window's share of the variance,
        over the whole of an episode.
    finding_n_before
        The changes of one drift, episode or season are one finding. This is the ``n_before`` of
        the first of them.
    """

    n_before: int
    depth: int
    global_p: float
    global_log10_p: float
    robust_p: float
    kind: Kind
    shape_n_before: int
    total_n_before: int
    dates_disagree: bool | None
    n_before_low: int | None
    n_before_high: int | None
    volatility_ratio: float
    method: str = "paper"
    search_p: float | None = None
    window_start: int | None = None
    window_end: int | None = None
    window_ratio: float | None = None
    typical_ratio: float | None = None
    other_window_start: int | None = None
    other_window_end: int | None = None
    other_window_ratio: float | None = None
    compared_start: int | None = None
    compared_stop: int | None = None
    course: CourseName | None = None
    course_start: int | None = None
    course_end: int | None = None
    course_peak: int | None = None
    course_ratio: float | None = None
    finding_n_before: int | None = None


@dataclass(frozen=True)
class Regime:
    """The days ``prices[start:stop]`` between two changes.

    Attributes
    ----------
    volatility
        The square root of the mean realized variance from open to close; daily, not annualised.
    profile
        The mean share of the day's variance in each of the K intervals. The shares sum to 1.
    """

    start: int
    stop: int
    volatility: float
    profile: tuple[float, ...]


@dataclass(frozen=True)
class Analysis:
    """Everything that is computed for one history.

    Attributes
    ----------
    detection
        The paper's three tests of the whole history, under either method.
    changes, regimes
        The changes in time order, and the regimes around them.
    search_p
        The scan's p-value for the whole history: the smallest ``alpha`` at which it reports any
        change. None under the paper's method.
    """

    detection: Detection
    changes: tuple[ChangePoint, ...]
    regimes: tuple[Regime, ...]
    search_p: float | None = None


@dataclass(frozen=True)
class Found:
    """What a method's search returns. The fields are those of `Analysis`.

    A method that has the paper's tests and the regimes at hand gives them too, to save the work.
    """

    changes: list[ChangePoint]
    search_p: float | None = None
    detection: Detection | None = None
    regimes: list[Regime] | None = None


@dataclass(frozen=True)
class Rules:
    """How a history is tested, and when it is split. The fields are arguments of `segment`."""

    alpha: float = 0.05
    min_days: int = FEWEST_DAYS
    explained_variance: float = 0.95
    calibration: Calibration = "paper"
    intervals: bool = False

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


def _is_a(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
