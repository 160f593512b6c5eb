import polars as pl
import pytest
from click.testing import CliRunner
from polars.testing import assert_frame_equal

from volbreak import SettingsError
from volbreak.cli import main
from volbreak.flows.study import study
from volbreak.simulation.designs import G_CHANGE, Batch, StudyDesign, plan, replicate
from volbreak.simulation.study import estimates_table, power_table, size_table


def test_a_slice_of_the_study_agrees_with_the_paper():
    designs = [
        StudyDesign("slope", 100, 26),
        StudyDesign(G_CHANGE, 200, 26),
        *(StudyDesign(name, 250, 26, 0.25) for name in ("A1", "A2", "A3")),
    ]
    outcomes = pl.concat(replicate(Batch(design, 0, range(500))) for design in designs)
    size, power = size_table(outcomes), power_table(outcomes)
    assert (size.height, power.height) == (18, 9)
    assert size["agrees"].all(), size
    assert power["agrees"].all(), power


def test_a_rate_far_from_the_papers_does_not_agree():
    outcomes = replicate(Batch(StudyDesign("A1", 250, 26, 0.25), 0, range(50))).with_columns(
        shape_p=0.0
    )
    row = power_table(outcomes).row(by_predicate=pl.col("test") == "shape", named=True)
    assert (row["percent"], row["paper_percent"], row["agrees"]) == (100, 62.6, False)
    assert row["z"] == pytest.approx(5.45, abs=0.01)


def test_the_seed_fixes_the_outcomes_and_the_batches_do_not():
    design = StudyDesign("A3", 250, 26, 0.5)
    whole = replicate(Batch(design, 7, range(6)))
    parts = [replicate(Batch(design, 7, part)) for part in (range(2), range(2, 6))]
    assert_frame_equal(pl.concat(parts), whole, check_exact=True)
    assert not replicate(Batch(design, 8, range(6))).equals(whole)


def test_the_plan_holds_every_replication_once():
    batches = [batch for batch in plan(2500, 0) if batch.design == StudyDesign("flat", 100, 26)]
    assert [number for batch in batches for number in batch.replications] == list(range(2500))
    with pytest.raises(SettingsError, match="replications"):
        plan(0, 0)


@pytest.mark.usefixtures("flow_home")
def test_the_flow_publishes_the_same_tables_as_plain_calls(home):
    summary = study(str(home.root), replications=2, seed=3, settings={"workers": 2})
    outcomes = pl.concat(map(replicate, plan(2, 3)))
    for name, table in (
        ("size", size_table),
        ("power", power_table),
        ("estimates", estimates_table),
    ):
        assert_frame_equal(
            home.query(f"SELECT * EXCLUDE (seed, run_id) FROM study_{name}"),
            table(outcomes),
            check_dtypes=False,
            check_row_order=False,
            check_column_order=False,
        )
    assert (summary.n_histories, summary.n_cells) == (198, 567)
    assert [path.read_bytes()[1:4] for path in summary.plots] == [b"PNG"] * 3
    assert home.stored("SELECT flow, status FROM runs").rows() == [("study", "completed")]
    columns = "duckdb_columns() c SEMI JOIN duckdb_tables() USING (table_oid)"
    assert home.query(f"FROM {columns} WHERE c.comment IS NULL").is_empty()


def test_quick_and_replications_exclude_each_other():
    result = CliRunner().invoke(main, ["study", "--quick", "--replications", "5"])
    assert result.exit_code == 2
    assert "not both" in result.output
