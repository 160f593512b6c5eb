"""Store a study's results in a home."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from volbreak.pipeline.publish.stage import write_results
from volbreak.pipeline.run.state import Run
from volbreak.pipeline.tables import MARKET_TABLES
from volbreak.study.tables import estimates_table, power_table, size_table
from volbreak.study.violins import save_violins
from volbreak.warehouse import results, runs
from volbreak.wording.phrases import labelled


@dataclass(frozen=True)
class StudySummary:
    """How many of the paper's ``n_cells`` rejection rates a study met, and where it is kept."""

    n_histories: int
    n_cells: int
    n_agreeing: int
    results: Path
    plots: list[Path]

    def __str__(self) -> str:
        agreement = (
            f"{self.n_agreeing} of {self.n_cells} rejection rates lie within three standard "
            "errors of the paper's"
        )
        lines = [
            ("Tested", f"{self.n_histories:,} simulated histories"),
            ("Found", agreement),
            ("Results", f"{self.results}: study_size, study_power, study_estimates"),
            *(("Plot", str(path)) for path in self.plots),
        ]
        return labelled(lines)


def record_study(run: Run, outcomes: pl.DataFrame, seed: int) -> StudySummary:
    """Replace the home's study tables and plots, and publish the tables."""
    size, power, estimates = size_table(outcomes), power_table(outcomes), estimates_table(outcomes)
    tables = {"study_size": size, "study_power": power, "study_estimates": estimates}
    with run.db.transaction():
        for name, rows in tables.items():
            results.replace(run.db, name, rows.with_columns(seed=seed, run_id=run.run_id))
    plots = save_violins(estimates, run.home.report)
    # The warehouse may hold market results that the quality gate kept from being published.
    ending = write_results(run, hold_back=MARKET_TABLES)
    runs.update_run(run.db, run.run_id, ending)
    agrees = pl.concat([size["agrees"], power["agrees"]])
    return StudySummary(len(outcomes), len(agrees), int(agrees.sum()), run.home.results, plots)
