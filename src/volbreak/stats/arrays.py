"""The array types of the statistics, and running sums of arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]

# `np.cumsum` adds one number at a time. Triangular products over blocks are faster by 2 to 3 times.
_BLOCK = 16
_LOWER = np.tri(_BLOCK)
_UPPER = _LOWER.T.copy()

_VALUES_IN_CACHE = 15_000


def prefix_sums(rows: NDArray[Any]) -> NDArray[Any]:
    """The sums of the first 0, 1, …, N rows."""
    sums = np.zeros((len(rows) + 1, *rows.shape[1:]), rows.dtype)
    rows.cumsum(axis=0, out=sums[1:])
    return sums


def sum_down(values: Floats, out: Floats) -> None:
    """Fill ``out`` with ``values.cumsum(axis=0)``. ``values`` is overwritten."""
    n_rows, width = values.shape
    n_blocked = n_rows // _BLOCK * _BLOCK if width > 1 else 0
    if n_blocked:
        blocks = values[:n_blocked].reshape(-1, _BLOCK, width)
        carried = (_LOWER[-1] @ blocks).cumsum(axis=0)
        blocks[1:, 0] += carried[:-1]
        values[n_blocked : n_blocked + 1] += carried[-1]
        np.matmul(_LOWER, blocks, out=out[:n_blocked].reshape(blocks.shape))
    values[n_blocked:].cumsum(axis=0, out=out[n_blocked:])


def sum_across(values: Floats, out: Floats) -> None:
    """Fill ``out`` with ``values.cumsum(axis=1)``. ``values`` is overwritten."""
    for first in range(0, values.shape[1], _BLOCK):
        block = values[:, first : first + _BLOCK]
        if first:
            block[:, 0] += out[:, first - 1]
        width = block.shape[1]
        np.matmul(block, _UPPER[:width, :width], out=out[:, first : first + width])


def blocks(values: NDArray[np.generic]) -> list[slice]:
    """The rows in parts that stay in the processor's cache, where work is several times faster."""
    n_rows = max(_VALUES_IN_CACHE // values.shape[1], 1)
    return [slice(start, start + n_rows) for start in range(0, len(values), n_rows)]
