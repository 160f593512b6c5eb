"""The paper's recipe in plain NumPy, with simulated p-values: a baseline, not part of volbreak."""

import numpy as np

DRAWS = 5000
TERMS = 500


def curves(prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F and y."""
    q = np.cumsum(np.diff(np.log(prices), axis=1) ** 2, axis=1)
    return q / q[:, -1:], np.log(q[:, -1])


def segment(prices: np.ndarray, rng: np.random.Generator, min_days: int = 60) -> list[int]:
    shapes, totals = curves(prices)

    def split(start: int, stop: int) -> list[int]:
        if stop - start < min_days:
            return []
        f, y = shapes[start:stop], totals[start:stop, None]
        steps = np.diff(f, axis=0)
        eigenvalues = np.linalg.eigvalsh(steps.T @ steps / (2 * len(steps)))[::-1]
        leading = np.searchsorted(np.cumsum(eigenvalues), 0.95 * eigenvalues.sum()) + 1
        p1, n1 = _test(f, eigenvalues[:leading], rng)
        p2, n2 = _test(y, np.array([_long_run_variance(y[:, 0])]), rng)
        if p1 * p2 * (1 - np.log(p1 * p2)) >= 0.05:
            return []
        at = start + int((p1 * n2 + p2 * n1) / (p1 + p2) + 0.5)
        return [*split(start, at), at, *split(at, stop)]

    return split(0, len(prices))


def _test(x: np.ndarray, scales: np.ndarray, rng: np.random.Generator) -> tuple[float, int]:
    path = (np.cumsum(x - x.mean(axis=0), axis=0) ** 2).sum(axis=1)
    weights = 1 / (np.pi * np.arange(1, TERMS + 1)) ** 2
    law = sum(scale * (rng.standard_normal((DRAWS, TERMS)) ** 2 @ weights) for scale in scales)
    return max(np.mean(law > path.sum() / len(x) ** 2), 1 / DRAWS), int(path.argmax()) + 1


def _long_run_variance(y: np.ndarray) -> float:
    y = y - y.mean()
    rho = y[1:] @ y[:-1] / (y[:-1] @ y[:-1])
    u = y[1:] - rho * y[:-1]
    sums = np.correlate(u, u, "full")[len(u) - 1 :]
    lags = np.arange(1, int(3 * (len(y) / 100) ** (2 / 9)) + 1)
    ratio = 2 * lags @ sums[lags] / (sums[0] + 2 * sums[lags].sum())
    lags = np.arange(1, min(int(1.1447 * (ratio**2 * len(y)) ** (1 / 3)), len(u) - 1) + 1)
    return (sums[0] + 2 * (1 - lags / (len(lags) + 1)) @ sums[lags]) / len(y) / (1 - rho) ** 2
