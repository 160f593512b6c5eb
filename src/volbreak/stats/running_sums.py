"""Running sums of a matrix. ``np.cumsum`` adds one number at a time; triangular products over
blocks are two to three times faster. Both functions overwrite ``values``.
"""

import numpy as np

from volbreak.stats.arrays import Floats

_BLOCK = 16
_LOWER = np.tri(_BLOCK)
_UPPER = _LOWER.T.copy()


def sum_down(values: Floats, out: Floats) -> None:
    """Fill ``out`` with ``values.cumsum(axis=0)``."""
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
    """Fill ``out`` with ``values.cumsum(axis=1)``."""
    for first in range(0, values.shape[1], _BLOCK):
        block = values[:, first : first + _BLOCK]
        if first:
            block[:, 0] += out[:, first - 1]
        width = block.shape[1]
        np.matmul(block, _UPPER[:width, :width], out=out[:, first : first + width])
