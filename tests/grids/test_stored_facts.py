"""The facts in ``price_grid``: their values, and what an upgraded home makes of its grids."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.bars import DAY, FLAGS, MINUTE, as_rows, bars, date_of, repeated, scaled
from volbreak.api import run_in_memory
from volbreak.calendars.selection import Selection
from volbreak.flows.stages import run_stages
from volbreak.grids.facts import FACTS, ROW_FACTS, price_facts
from volbreak.ingest import raw
from volbreak.pipeline.in_memory import options_and_settings, read_into_memory
from volbreak.settings import DayLimits

GRIDS = "SELECT * EXCLUDE (block) FROM price_grid ORDER BY symbol, date"
FEED = "SELECT first_date, last_date, cause FROM feed_changes"
ENDS_EARLY = [(date_of(60), date_of(119), "early_end")]


@contextmanager
def loaded(folder):
    frame = bars(120).remove(DAY >= 60, MINUTE >= 350)
    frame = scaled(frame, (DAY == 3) & (MINUTE == 40), 1.3)
    frame = repeated(frame, (DAY == 3) & (MINUTE < 10))
    as_rows(X=frame).write_parquet(path := folder / "x.parquet")
    with run_in_memory(read_into_memory([path], *options_and_settings(FLAGS))) as run:
        yield run


def rebuild(run, batch_rows=10**6, **settings):
    run.budget = replace(run.budget, batch_rows=batch_rows)
    run.context = replace(run.context, settings=run.settings.model_copy(update=settings))
    run_stages(run, lambda _: None)


def forget(run, facts, before=120):
    """Leave the grids of the first days as a release without these facts stored them."""
    nulls = ", ".join(f"{name} = NULL" for name in facts)
    run.db.run(f"UPDATE price_grid SET {nulls} WHERE date < $date", date=date_of(before))
    run.db.run("DELETE FROM tested_stocks; DELETE FROM feed_changes")
    run.db.remember("has_measured_grids", None)


def test_the_facts_of_a_grid():
    [facts] = price_facts(100 * np.exp([[0, 0.03, 0.03, -0.01, 0.11]])).rows()
    assert facts == pytest.approx((0.13, 0.03, -0.04 * 0.12 / 0.13**2))


def test_the_facts_of_a_days_rows(tmp_path):
    with loaded(tmp_path) as run:
        facts = run.db.frame(GRIDS).select(*ROW_FACTS).drop("range_ratio")
    assert facts.row(3) == (b"\xc0\x80" + bytes(8), "generic bars", 300, 2, 1, 0, 0, 10)
    assert facts.row(4) == (None, "generic bars", 300, 0, 0, 0, 0, 0)
    assert facts.row(60) == (bytes(8) + b"\x03\xfc", "generic bars", 300, 0, 0, 0, -40, 0)


def test_stored_rows_give_the_same_facts_in_batches_of_any_size(tmp_path):
    with loaded(tmp_path) as run:
        before = run.db.frame(GRIDS)
        forget(run, FACTS)
        raw.mark_pending(run.db, Selection())
        rebuild(run, batch_rows=1300)
        assert_frame_equal(run.db.frame(GRIDS), before, check_exact=True)
        assert run.db.rows(FEED) == ENDS_EARLY


@pytest.mark.parametrize("n_old_days", [30, 90, 120])
def test_grids_without_rows_still_show_the_feed_change(tmp_path, n_old_days):
    with loaded(tmp_path) as run:
        before = run.db.frame(GRIDS).drop(*ROW_FACTS)
        forget(run, FACTS, before=n_old_days)
        rebuild(run)
        assert_frame_equal(run.db.frame(GRIDS).drop(*ROW_FACTS), before, check_exact=True)
        assert run.db.rows(FEED) == ENDS_EARLY


def test_an_upgrade_loses_no_grid_to_todays_checks(tmp_path):
    with loaded(tmp_path) as run:
        forget(run, FACTS)
        raw.mark_pending(run.db, Selection())
        rebuild(run, checks=DayLimits(max_gap_minutes=20))
        assert run.db.frame(GRIDS).select(pl.len(), pl.count("volatility")).row(0) == (120, 120)
