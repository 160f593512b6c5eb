"""The public functions of the statistics."""

import math

import numpy as np
from numpy.typing import ArrayLike

from volbreak.stats.arrays import Floats
from volbreak.stats.history import History
from volbreak.stats.paper.segmentation import changes_and_regimes
from volbreak.stats.paper.span import Span
from volbreak.stats.results import Analysis, Calibration, ChangePoint, Detection
from volbreak.stats.rules import FEWEST_DAYS, Rules


def detect(
    prices: ArrayLike,
    *,
    alpha: float = 0.05,
    explained_variance: float = 0.95,
    calibration: Calibration = "paper",
) -> Detection:
    """Test one history for a change in its intraday volatility pattern.

    Parameters
    ----------
    prices
        Shape (N, K + 1): for each of N ≥ 10 days in time order, the open and the price at the
        end of each of K equal intervals.
    alpha
        The level at which ``rejected`` is decided.
    explained_variance
        The shape test keeps the fewest eigenvalues that reach this share of their sum.
    calibration
        Whether ``global_p`` (``"paper"``) or ``robust_p`` (``"robust"``) decides ``rejected``.

    Raises
    ------
    UntestableError
        For too few days, a missing or non-positive price, a flat day, or identical days.
    SettingsError
        For any other argument out of its range.

    Notes
    -----
    The null hypothesis is that all days share one volatility function, up to a stationary random
    factor for each day. The shape test looks for a change in how variance is spread over the
    day, the total test for a change in its amount, and the global test for either.

    The p-values come from the limit theory of Kokoszka, Kutta, Mohammadi, Wang and Wang (arXiv
    2404.11813), by numerical inversion rather than simulation. They take the shapes of different
    days to be independent, which real days are not; ``robust_p`` does without that.

    Examples
    --------
    Simulated prices whose volatility doubles after day 120:

    >>> returns = np.random.default_rng(0).normal(scale=0.001, size=(200, 79))
    >>> returns[120:] *= 2
    >>> result = detect(100 * np.exp(returns.cumsum(axis=1)))
    >>> result.rejected, result.total_n_before
    (True, 120)
    """
    return _detection(_whole(prices, Rules(alpha, FEWEST_DAYS, explained_variance, calibration)))


def segment(
    prices: ArrayLike,
    *,
    alpha: float = 0.05,
    min_days: int = 60,
    explained_variance: float = 0.95,
    calibration: Calibration = "paper",
    intervals: bool = False,
) -> list[ChangePoint]:
    """Find every change in one history, in time order.

    A span whose global test rejects at ``alpha`` is split at its pooled estimate, and both parts
    are tested afresh. Parts of fewer than ``min_days`` days are not tested; a whole history that
    short raises `UntestableError`. The other arguments and errors are those of `detect`.

    With ``intervals``, each date gets its 95% interval and ``dates_disagree``, which takes a
    little longer.

    Examples
    --------
    Simulated prices whose mornings turn three times as volatile for days 100 to 249:

    >>> returns = np.random.default_rng(0).normal(scale=0.001, size=(400, 79))
    >>> returns[100:250, :20] *= 3
    >>> [change.n_before for change in segment(100 * np.exp(returns.cumsum(axis=1)))]
    [100, 250]
    """
    whole = _whole(prices, Rules(alpha, min_days, explained_variance, calibration))
    changes, _ = changes_and_regimes(whole, intervals)
    return changes


def analyse(
    prices: ArrayLike,
    *,
    alpha: float = 0.05,
    min_days: int = 60,
    explained_variance: float = 0.95,
    calibration: Calibration = "paper",
) -> Analysis:
    """`detect`, `segment` with intervals and the regimes between the changes, sharing the work."""
    whole = _whole(prices, Rules(alpha, min_days, explained_variance, calibration))
    detection = _detection(whole)
    changes, regimes = changes_and_regimes(whole, intervals=True)
    return Analysis(detection, tuple(changes), tuple(regimes))


def cusum_paths(prices: ArrayLike) -> tuple[Floats, Floats]:
    """‖Cₙ(F)‖²/N and Cₙ(y)²/N for n = 1, …, N: the shape and the total path.

    The mean of a path is its test's statistic, and its peak is the last day before the change.
    """
    history = History.from_prices(prices, FEWEST_DAYS)
    shape, total = (
        np.append(series.squared_cusum(0, history.n_days), 0.0).clip(0) / history.n_days
        for series in (history.shape, history.total)
    )
    return shape, total


def _whole(prices: ArrayLike, rules: Rules) -> Span:
    history = History.from_prices(prices, rules.min_days)
    return Span(history, 0, history.n_days, rules, depth=0)


def _detection(whole: Span) -> Detection:
    paper, robust = whole.paper, whole.robust
    return Detection(
        n_days=whole.history.n_days,
        shape_stat=paper.shape.stat,
        shape_p=math.exp(paper.shape_log_p),
        shape_log10_p=paper.shape_log_p / math.log(10),
        total_stat=paper.total.stat,
        total_p=math.exp(paper.total_log_p),
        total_log10_p=paper.total_log_p / math.log(10),
        global_stat=paper.global_stat,
        global_p=math.exp(paper.global_log_p),
        global_log10_p=paper.global_log_p / math.log(10),
        long_run_variance=paper.long_run_variance,
        shape_n_before=paper.shape.n_before,
        total_n_before=paper.total.n_before,
        pooled_n_before=paper.pooled_n_before,
        rejected=whole.rejected,
        robust_p=math.exp(robust.global_log_p),
        robust_log10_p=robust.global_log_p / math.log(10),
        robust_shape_p=math.exp(robust.shape_log_p),
        robust_total_p=math.exp(robust.total_log_p),
        dates_disagree=whole.dates_disagree,
    )
