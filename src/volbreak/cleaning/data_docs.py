"""Keep the suite and each run's validation in a Great Expectations project, with its Data Docs."""

import datetime as dt
import re
import shutil
from collections.abc import Mapping, Sequence
from typing import cast

from volbreak.cleaning.checks import Check, Example
from volbreak.cleaning.expectations import suite_of
from volbreak.home import Home

# The import above has switched the telemetry off.
# isort: split
import great_expectations as gx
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

_MOST_KEPT = 30
# The pages would fetch their logo from the makers' server, with an id of the project.
_REMOTE_LOGO = re.compile(r"""https://great-expectations-web-assets[^"']*""")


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
    suite = context.suites.add_or_update(suite_of(list(outcomes)))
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
