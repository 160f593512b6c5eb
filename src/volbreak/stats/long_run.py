"""The long-run variance of a daily sequence."""

import numpy as np

from volbreak.stats.arrays import Floats

# Andrews and Monahan's (1992) bound, used here only where recolouring would divide by zero or
# worse, so that every stationary fit agrees with R.
_STATIONARY_SLOPE = 0.97


def long_run_variance(values: Floats) -> float:
    """Bartlett kernel, Newey and West's (1994) lag, and AR(1) prewhitening.

    Equals R's ``N * sandwich::lrvar(y, type = "Newey-West", prewhite = TRUE, adjust = FALSE)``,
    except that an AR(1) coefficient of 1 or more is replaced by 0.97. A constant gives 0.
    """
    n = len(values)
    centred = values - values.sum() / n
    today, yesterday = centred[1:], centred[:-1]
    sum_of_squares = float(yesterday @ yesterday)
    if sum_of_squares == 0:
        return 0.0
    slope = float(today @ yesterday) / sum_of_squares
    if slope >= 1:
        slope = _STATIONARY_SLOPE
    residuals = today - slope * yesterday

    pilot = _lagged_products(residuals, int(3 * (n / 100) ** (2 / 9)))
    level = 2 * sum(pilot) - pilot[0]
    moment = 2 * sum(lag * product for lag, product in enumerate(pilot))
    n_lags = int(1.1447 * ((moment / level) ** 2 * n) ** (1 / 3)) if level else 0

    products = pilot if n_lags < len(pilot) else _lagged_products(residuals, n_lags)
    weighted = sum((1 - lag / (n_lags + 1)) * p for lag, p in enumerate(products[: n_lags + 1]))
    return max(2 * weighted - products[0], 0.0) / (n * (1 - slope) ** 2)


def _lagged_products(values: Floats, n_lags: int) -> list[float]:
    """Σᵢ xᵢ xᵢ₊ₕ for h = 0, …, n_lags, as far as the values reach."""
    padded = np.concatenate([values, np.zeros(min(n_lags, len(values) - 1))])
    products: list[float] = np.correlate(padded, values).tolist()
    return products
