"""The public functions of the statistics."""

# Keeps `help` from spelling out ArrayLike.
from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volbreak.stats.arrays import Floats
from volbreak.stats.days import Grid, as_grid
from volbreak.stats.methods import method_named
from volbreak.stats.mistakes import checked_curves, checked_extremes, checked_grid
from volbreak.stats.paper.cusum import History
from volbreak.stats.paper.segmentation import Span
from volbreak.stats.results import FEWEST_DAYS, Analysis, Calibration, ChangePoint, Detection, Rules
from volbreak.stats.scan.segmentation import scan_curves


def detect(
    prices: ArrayLike,
    *,
    alpha: float = 0.05,
    explained_variance: float = 0.95,
    calibration: Calibration = "paper",
) -> Detection:
    """Test one history for a change in its intraday volatility pattern.

    The shape test looks for a change in how variance is spread over the day, the total test for a
    change in its amount, and the global test for either. All three are CUSUM tests [1]_.

    Parameters
    ----------
    prices : array_like, shape (N, K + 1)
        For each of N ≥ 10 days in time order, the open and the price at the end of each of K
        equal intervals. Prices only: no column of dates.
    alpha : float, default 0.05
        The level at which ``rejected`` is decided.
    explained_variance : float, default 0.95
        The shape test keeps the fewest eigenvalues that reach this share of their sum.
    calibration : {"paper", "robust"}, default "paper"
        Whether ``global_p`` or ``robust_p`` decides ``rejected``.

    Returns
    -------
    Detection
        The statistics, p-values and estimated dates of the three tests.

    Raises
    ------
    UntestableError
        For too few days, a missing or non-positive price, a flat day, identical days, or a column
        of dates.
    SettingsError
        For any other argument out of its range.

    Warns
    -----
    UserWarning
        If ``prices`` looks transposed, or like log prices or volumes.

    See Also
    --------
    segment : Find every change.

    Notes
    -----
    The null hypothesis is that all days share one volatility function, up to a stationary random
    factor for each day. The p-values come from the limit distributions of [1]_, by numerical
    inversion rather than simulation. They take the shapes of different days to be independent,
    which those of real days are not; ``robust_p`` does not need that.

    References
    ----------
    .. [1] Kokoszka, Kutta, Mohammadi, Wang and Wang, "Detection of a structural break in intraday
       volatility pattern", arXiv 2404.11813.

    Examples
    --------
    Simulated prices whose volatility doubles after day 120:

    >>> returns = np.random.default_rng(0).normal(scale=0.001, size=(200, 79))
    >>> returns[120:] *= 2
    >>> result = detect(100 * np.exp(returns.cumsum(axis=1)))
    >>> result.rejected, result.total_n_before
    (True, 120)
    """
    rules = Rules(alpha, FEWEST_DAYS, explained_variance, calibration)
    return Span.whole(checked_grid(prices, FEWEST_DAYS), rules).detection()


def segment(
    prices: ArrayLike,
    *,
    method: str = "paper",
    highs: ArrayLike | None = None,
    lows: ArrayLike | None = None,
    alpha: float = 0.05,
    min_days: int = 60,
    explained_variance: float = 0.95,
    calibration: Calibration = "paper",
    intervals: bool = False,
) -> list[ChangePoint]:
    """Find every change in one history's intraday volatility pattern.

    The paper's method [1]_ is binary segmentation: a span whose global test rejects is split at
    its pooled estimate, and both parts are tested afresh. The scan is volbreak's own method. It
    searches the day's level of volatility, its broad shape and each narrow window apart, over
    spans of many lengths, and joins the changes that coincide. Use the paper's method to reproduce
    the paper, and the scan to act on.

    Parameters
    ----------
    prices : array_like, shape (N, K + 1)
        For each of N ≥ ``min_days`` days in time order, the open and the price at the end of each
        of K equal intervals. Prices only: no column of dates.
    method : {"paper", "scan"}, default "paper"
        Which search to use.
    highs, lows : array_like, shape (N, K), optional
        Each interval's highest and lowest price, with NaN where there is none. With them the scan
        finds much smaller changes. A bad value costs that value alone. The paper's method does not
        use them, and every ratio is of the closes.
    alpha : float, default 0.05
        Under the paper's method, the level of each test. Under the scan, the chance of a false
        change anywhere in the history.
    min_days : int, default 60
        The paper's method does not test a shorter span. The scan keeps changes of one kind this far
        apart, and all a third as far from either end of the history.
    explained_variance : float, default 0.95
        As in `detect`. The scan does not use it.
    calibration : {"paper", "robust"}, default "paper"
        Whether ``global_p`` or ``robust_p`` decides a split. The scan does not use it.
    intervals : bool, default False
        Whether the paper's method adds date intervals, ``dates_disagree`` and windows, which takes
        a little longer. The scan always does.

    Returns
    -------
    list of ChangePoint
        The changes in time order; empty if there is none.

    Raises
    ------
    UntestableError
        For too few days, a missing or non-positive price, a flat day, identical days, or a column
        of dates.
    SettingsError
        For any other argument out of its range.

    Warns
    -----
    UserWarning
        If ``prices`` looks transposed, or like log prices or volumes; or if the highs and lows
        cannot be trusted, and are left unused.

    See Also
    --------
    detect : Test the whole history once.
    scan : The scan of volumes, or of any other curves.

    Notes
    -----
    The null hypothesis is that of `detect`. The paper's p-values are not adjusted for the search
    below the first split. The scan's ``search_p`` is, by approximations to the maxima of CUSUM
    statistics [2]_. It allows for dependence between days that fades within about a month.
    Neither method draws random numbers.

    References
    ----------
    .. [1] Kokoszka, Kutta, Mohammadi, Wang and Wang, "Detection of a structural break in intraday
       volatility pattern", arXiv 2404.11813.
    .. [2] Fang, Li and Siegmund, "Segmentation and estimation of change-point models: false
       positive control and confidence regions", Annals of Statistics 48 (2020).

    Examples
    --------
    Simulated prices whose first 19 intervals are three times as volatile on days 100 to 249:

    >>> returns = np.random.default_rng(0).normal(scale=0.001, size=(400, 79))
    >>> returns[100:250, :20] *= 3
    >>> prices = 100 * np.exp(returns.cumsum(axis=1))
    >>> [change.n_before for change in segment(prices)]
    [100, 250]
    >>> [(c.n_before, c.window_start, c.window_end) for c in segment(prices, method="scan")]
    [(100, 0, 19), (250, 0, 19)]
    """
    rules = Rules(alpha, min_days, explained_variance, calibration, intervals)
    chosen, grid = method_named(method), checked_grid(prices, min_days)
    extremes = checked_extremes(grid, highs, lows) if chosen.uses_ranges else ()
    return chosen.search(Grid(grid, *extremes), rules).changes


def scan(values: ArrayLike, *, alpha: float = 0.05, min_days: int = 60) -> list[ChangePoint]:
    """Find every change in any daily curves, such as volumes, spreads or counts of trades.

    It is the scan of `segment`, with each value in the place of an interval's variance.

    Parameters
    ----------
    values : array_like, shape (N, K)
        For each of N ≥ ``min_days`` days in time order, a value of 0 or more for each of K ≥ 2
        intervals.
    alpha, min_days
        As in `segment`.

    Returns
    -------
    list of ChangePoint
        The changes in time order. The ratios are those of the values themselves:
        ``volatility_ratio`` of the days' mean total, ``typical_ratio`` of their median total, and
        ``window_ratio`` of the window's share of the total.

    Raises
    ------
    UntestableError
        For too few days, a missing or negative value, or a day of zeros.
    SettingsError
        For any other argument out of its range.

    Examples
    --------
    Simulated counts of trades, whose last interval is twice as busy after day 150:

    >>> counts = np.random.default_rng(0).poisson(40, size=(300, 78))
    >>> counts[150:, -1] *= 2
    >>> [(c.n_before, c.window_start, round(c.window_ratio)) for c in scan(counts)]
    [(150, 77, 2)]
    """
    rules = Rules(alpha, min_days)
    return scan_curves(checked_curves(values, min_days), rules).changes


def analyse(
    prices: ArrayLike,
    *,
    method: str = "paper",
    highs: Floats | None = None,
    lows: Floats | None = None,
    dates: NDArray[np.datetime64] | None = None,
    alpha: float = 0.05,
    min_days: int = 60,
    explained_variance: float = 0.95,
    calibration: Calibration = "paper",
) -> Analysis:
    """`detect`, `segment` with intervals and the regimes between the changes, sharing the work.

    Parameters
    ----------
    prices, method, highs, lows, alpha, min_days, explained_variance, calibration
        As in `segment`. ``prices`` is taken to be a grid: it is not checked for dates, logarithms
        or transposition. The highs and lows are taken to be those of `trusted_extremes`.
    dates
        The days' dates, by which the scan tells what is seasonal.

    Returns
    -------
    Analysis
        Its ``detection`` holds the paper's tests under either method.

    Raises
    ------
    UntestableError, SettingsError
        As in `segment`.
    """
    rules = Rules(alpha, min_days, explained_variance, calibration, intervals=True)
    search, grid = method_named(method).search, Grid(as_grid(prices, min_days), highs, lows, dates)
    found = search(grid, rules)
    detection = found.detection or Span.whole(grid.prices, rules).detection()
    edges = [0, *(change.n_before for change in found.changes), len(grid.prices)]
    regimes = found.regimes or [grid.regime(start, stop) for start, stop in pairwise(edges)]
    return Analysis(detection, tuple(found.changes), tuple(regimes), found.search_p)


def cusum_paths(prices: ArrayLike) -> tuple[Floats, Floats]:
    """The CUSUM paths of the paper's shape and total tests.

    Parameters
    ----------
    prices : array_like, shape (N, K + 1)
        As in `detect`.

    Returns
    -------
    shape, total : ndarray, shape (N,)
        ‖Cₙ(F)‖²/N and Cₙ(y)²/N for n = 1, …, N. The mean of a path is its test's statistic, and
        its peak is the last day before the change.

    Raises
    ------
    UntestableError
        For too few days, a missing or non-positive price, or a flat day.
    """
    history = History.from_prices(as_grid(prices, FEWEST_DAYS))
    shape, total = (
        np.append(series.squared_cusum(0, history.n_days), 0.0).clip(0) / history.n_days
        for series in (history.shape, history.total)
    )
    return shape, total
