"""The checks as a Great Expectations suite, run on one summary row a stock-day."""

import threading
from collections.abc import Sequence
from functools import cache

import numpy as np
import polars as pl

from volbreak.cleaning.checks import Check, checked_columns
from volbreak.utils.privacy import switch_off_telemetry

switch_off_telemetry()

import great_expectations as gx  # noqa: E402
from great_expectations.core.batch_definition import BatchDefinition  # noqa: E402
from great_expectations.data_context.types.base import ProgressBarsConfig  # noqa: E402
from great_expectations.expectations import ExpectColumnValuesToBeBetween  # noqa: E402

# Great Expectations keeps the batch being validated in state that all threads share.
_ONE_AT_A_TIME = threading.Lock()


def failures_in_suite(days: pl.DataFrame, checks: Sequence[Check]) -> list[pl.Series]:
    """For each check, which days Great Expectations finds to fail it."""
    failed = np.zeros((len(checks), days.height), dtype=bool)
    if days.height:
        measures = checked_columns(days, checks).to_pandas()
        with _ONE_AT_A_TIME:
            batch = _stock_days().get_batch({"dataframe": measures})
            outcome = batch.validate(suite_of(checks), result_format="COMPLETE")
        for result in outcome.results:
            rows = result.result.get("unexpected_index_list")
            if rows is None or result.expectation_config is None:
                raise RuntimeError(f"A check could not be run: {result.exception_info}")
            failed[result.expectation_config.meta["position"], rows] = True
    return [pl.Series(row) for row in failed]


@cache
def _stock_days() -> BatchDefinition[None]:
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("grids").add_dataframe_asset("stock_days")
    return asset.add_batch_definition_whole_dataframe("batch")


def suite_of(checks: Sequence[Check]) -> gx.ExpectationSuite:
    expectations = [
        ExpectColumnValuesToBeBetween(
            column=check.column,
            min_value=check.low,
            max_value=check.high,
            meta={"position": position},
            notes=f"A stock-day that fails is left out as {check.reason}.",
        )
        for position, check in enumerate(checks)
    ]
    return gx.ExpectationSuite("stock_days", expectations=expectations)
