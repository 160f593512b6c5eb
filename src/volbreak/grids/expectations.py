"""The checks as a Great Expectations suite, on one summary row a stock-day, and its Data Docs."""

import datetime as dt
import re
import shutil
import threading
from collections.abc import Mapping, Sequence
from functools import cache
from typing import cast

import great_expectations as gx
import numpy as np
import polars as pl
from great_expectations.core.batch_definition import BatchDefinition
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.expectations import ExpectColumnValuesToBeBetween

from volbreak.grids.checks import Check, Example, checked_columns
from volbreak.home import Home
from volbreak.utils.privacy import switch_off_telemetry

# The import above has switched the telemetry off.
# isort: split
from great_expectations.core import (
    ExpectationSuiteValidationResult,
    ExpectationValidationResult,
    RunIdentifier,
)
from great_expectations.data_context.types.resource_identifiers import (
    ExpectationSuiteIdentifier,
    ValidationResultIdentifier,
)
from great_expectations.expectations.expectation import Expectation

# Great Expectations keeps the batch being validated in state that all threads share.
_ONE_AT_A_TIME = threading.Lock()

_MOST_KEPT = 30
# The pages would fetch their logo from the makers' server, with an id of the project.
_REMOTE_LOGO = re.compile(r"""https://great-expectations-web-assets[^"']*""")


switch_off_telemetry()


def failures_in_suite(days: pl.DataFrame, checks: Sequence[Check]) -> list[pl.Series]:
    """For each check, which days Great Expectations finds to fail it."""
    failed = np.zeros((len(checks), days.height), dtype=bool)
    if days.height:
        measures = checked_columns(days, checks).to_pandas()
        with _ONE_AT_A_TIME:
            batch = _stock_days().get_batch({"dataframe": measures})
            outcome = batch.validate(_suite_of(checks), result_format="COMPLETE")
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


def _suite_of(checks: Sequence[Check]) -> gx.ExpectationSuite:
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


def keep_validation(
    home: Home,
    run_id: int,
    n_checked: int,
    outcomes: Mapping[Check, tuple[int, Sequence[Example]]],
) -> None:
    """Add a run's validation to the project in the home, and build the Data Docs.

    A run validates its stock-days in batches. ``outcomes`` has each check's number of failures
    over all of them, and the first few. Only the latest validations are kept.
    """
    context = gx.get_context(mode="file", context_root_dir=home.expectations)
    suite = context.suites.add_or_update(_suite_of(list(outcomes)))
    store = context.validation_results_store
    if n_checked:
        results = [
            _result(expectation, n_checked, *outcome)
            for expectation, outcome in zip(suite.expectations, outcomes.values(), strict=True)
        ]
        run = RunIdentifier(f"run-{run_id}", dt.datetime.now(dt.UTC))
        key = ValidationResultIdentifier(ExpectationSuiteIdentifier(suite.name), run, "grids")
        store.set(key, _validation(suite.name, run, results))
    kept = cast(list[ValidationResultIdentifier], store.list_keys())
    ours = [key for key in kept if key.expectation_suite_identifier.name == suite.name]
    for old in sorted(ours, key=lambda key: key.run_id.run_time)[:-_MOST_KEPT]:
        store.remove_key(old)
        pages = home.data_docs / "validations" / suite.name / old.run_id.run_name
        shutil.rmtree(pages, ignore_errors=True)
    context.build_data_docs()
    for page in home.data_docs.rglob("*.html"):
        logo = "../" * (len(page.relative_to(home.data_docs).parts) - 1) + "static/images"
        text = _REMOTE_LOGO.sub(f"{logo}/logo-long.png", page.read_text(encoding="utf-8"))
        page.write_text(text, encoding="utf-8")


def _result(
    expectation: Expectation, n_checked: int, n_failed: int, examples: Sequence[Example]
) -> ExpectationValidationResult:
    # The pages take these as markup, so a symbol keeps only what is plain text there.
    failed = [
        f"{re.sub(r'[^A-Za-z0-9.-]', '?', symbol)} on {date}: "
        + ("no value" if value is None else f"{value:.4g}")
        for symbol, date, value in examples
    ]
    return ExpectationValidationResult(
        success=not n_failed,
        expectation_config=expectation.configuration,
        result={
            "element_count": n_checked,
            "unexpected_count": n_failed,
            "unexpected_percent": 100 * n_failed / n_checked,
            "partial_unexpected_list": failed,
        },
    )


def _validation(
    suite: str, run: RunIdentifier, results: list[ExpectationValidationResult]
) -> ExpectationSuiteValidationResult:
    n_passed = sum(bool(result.success) for result in results)
    return ExpectationSuiteValidationResult(
        success=n_passed == len(results),
        results=results,
        suite_name=suite,
        statistics={
            "evaluated_expectations": len(results),
            "successful_expectations": n_passed,
            "unsuccessful_expectations": len(results) - n_passed,
            "success_percent": 100 * n_passed / len(results),
        },
        meta={
            "great_expectations_version": gx.__version__,
            "expectation_suite_name": suite,
            "run_id": run,
            "active_batch_definition": {"data_asset_name": "stock_days"},
        },
    )
