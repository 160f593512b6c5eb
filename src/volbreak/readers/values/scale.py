"""Prices that a file keeps as whole multiples of a small unit."""

import re

import numpy as np
import polars as pl

from volbreak.readers.errors import refuse_first
from volbreak.readers.layout.samples import numbers
from volbreak.readers.layout.vendors import Layout

_NO_PRICE = float(2**63 - 1)  # what fixed-point feeds write for a missing price
# Five digits of billionths are less than any price. pandas may have made floats of the integers.
_FIXED_POINT = re.compile(r"(?i)\d{6,}|\d{8,}[.,]0|\d([.,]\d+)?e\+?(0?[7-9]|1\d)")
_LEAST_AMONG_DECIMALS = 1e7


class PriceScale:
    """One table's divisor. Where a vendor's is optional, the first prices show if it was used."""

    def __init__(
        self, given: float | None, layout: Layout, sample: list[str], notes: list[str]
    ) -> None:
        self._divisor = given or layout.price_scale
        self._scaled_from = 0.0
        self._must_be_whole = False
        if given or not layout.scale_is_optional:
            return
        cells = [cell for cell, x in zip(sample, numbers(sample), strict=True) if 0 < x < _NO_PRICE]
        n_fixed = sum(bool(_FIXED_POINT.fullmatch(cell)) for cell in cells)
        if cells and not n_fixed:
            self._divisor = 1
        elif cells and n_fixed == len(cells):
            self._must_be_whole = True
        else:
            self._scaled_from = _LEAST_AMONG_DECIMALS
            notes.append(
                "Its first prices are not all decimals or all in billionths, so those from "
                "10,000,000 up were taken for billionths. To use one scale, give --price-scale."
            )

    def apply(self, prices: pl.Series) -> pl.Series:
        if self._divisor == 1:
            return prices
        values = prices.fill_null(float("nan")).to_numpy()
        if self._must_be_whole:
            cause = "the price {} is a decimal, but the first are in billionths. Split the file."
            refuse_first(pl.Series(np.floor(values) < values), prices, cause)
        # NumPy divides, where Polars would multiply by a rounded reciprocal.
        scaled = np.where(values < self._scaled_from, values, values / self._divisor)
        return pl.Series(np.where(values >= _NO_PRICE, np.nan, scaled), nan_to_null=True)
