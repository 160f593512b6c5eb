"""Filled bars, bad prints and conflicting rows."""

import numpy as np
import polars as pl
import pytest

import volbreak
from support.bars import CLOSE, DAY, FLAGS, MINUTE, as_rows, at_random, bars, repeated, scaled
from volbreak.pipeline.in_memory import grids_from_files, options_and_settings

SECOND_DAY = DAY == 1


@pytest.fixture
def build(tmp_path):
    def grids(*frames, drop=(), **flags):
        paths = [tmp_path / f"{number}.parquet" for number in range(len(frames))]
        for path, frame in zip(paths, frames, strict=True):
            as_rows(X=frame).drop(*drop).write_parquet(path)
        return grids_from_files(paths, *options_and_settings(FLAGS | flags))

    return grids


def second_day(grids):
    return grids.days["prices"][1].to_numpy()


def test_filled_bars_at_the_open_do_not_carry_the_overnight_return(build):
    true = bars(3)
    grids = build(repeated(true, SECOND_DAY & (MINUTE < 15)))
    first_real_open = true.filter(SECOND_DAY, minute=15)["open"].item()
    assert second_day(grids)[:4].tolist() == [first_real_open] * 4
    assert grids.row_counts["filled"] == 3


def test_a_day_that_is_largely_filled_fails_as_a_gap(build):
    grids = build(repeated(bars(3), SECOND_DAY & MINUTE.is_between(100, 165)))
    assert grids.days["reason"].to_list() == [None, "gap", None]


@pytest.mark.parametrize("volume", [pl.lit(0), pl.lit(None, pl.Int64), (MINUTE == 0) * 100])
def test_bars_stay_where_the_volumes_are_not_real(build, volume):
    flat = repeated(bars(3), SECOND_DAY & MINUTE.is_between(100, 110))
    assert build(flat.with_columns(volume=volume)).row_counts["kept"] == 3 * 78


def test_a_fraction_of_a_share_is_volume_and_a_move_without_any_stays(build):
    flat = repeated(bars(3), SECOND_DAY & (MINUTE == 100), volume=0.001)
    moving = flat.with_columns(volume=pl.when(MINUTE == 5).then(0).otherwise("volume"))
    assert build(moving).row_counts["filled"] == 0


@pytest.mark.parametrize("factor", [1.03, 1.3, 0.7, 10])
@pytest.mark.parametrize("minutes", [[0], [5], [150], [150, 155], [150, 160], [380], [385]])
def test_bad_prints_are_dropped_and_no_others(build, minutes, factor):
    bad = SECOND_DAY & MINUTE.is_in(minutes)
    grids = build(scaled(bars(3), bad, factor))
    assert grids.row_counts["bad_print"] == len(minutes)
    np.testing.assert_array_equal(second_day(grids), second_day(build(bars(3).remove(bad))))


def test_a_bad_close_is_dropped_from_bars_without_opens(build):
    spoiled = scaled(bars(3), SECOND_DAY & (MINUTE == 150), 1.1)
    assert build(spoiled, drop=["open"]).row_counts["bad_print"] == 1


def test_all_adjusted_bars_among_raw_ones_are_dropped(build):
    true = bars(30)
    adjusted = at_random(true, 0.08)
    grids = build(scaled(true, adjusted, 0.8))
    assert grids.row_counts["bad_print"] == true.filter(adjusted).height
    assert np.abs(np.diff(np.log(grids.days["prices"].to_numpy()))).max() < 0.03


@pytest.mark.parametrize(("start", "stop"), [(0, 390), (150, 390), (150, 165), (385, 390)])
def test_a_jump_that_lasts_survives(build, start, stop):
    frame = bars(3).with_columns(
        close=CLOSE * (1 + 0.2 * (SECOND_DAY & MINUTE.is_between(start, stop, "left"))),
        open=pl.col("open") * (1 + 0.2 * (SECOND_DAY & MINUTE.is_between(start, stop, "right"))),
    )
    assert build(frame).row_counts["kept"] == 3 * 78


def test_the_swings_of_a_crash_survive(build):
    scale = np.ones((20, 78))
    scale[:, 30:45] = 30
    assert build(bars(20, scale=scale)).row_counts["bad_print"] == 0


def test_rows_that_disagree_materially_are_counted_and_noted(build):
    true = bars(3)
    again = scaled(scaled(true.filter(DAY >= 1), SECOND_DAY, 0.85), DAY == 2, 1.001)
    grids = build(true, again)
    assert grids.row_counts["merged"] == 2 * 78
    assert [note[:54] for note in grids.notes] == [
        "In 78 cases, two rows for one stock and time differ in"
    ]
    with pytest.warns(UserWarning, match="In 78 cases"):
        results = volbreak.find_changes(as_rows(X=pl.concat([true, again])), **FLAGS)
    assert results.grids["prices"][1][0] == again["open"][0]


def test_real_swings_are_no_bad_prints(reference_data):
    path = reference_data / "market" / "panel_5min_2019_2020.parquet"
    grids = grids_from_files([path], *options_and_settings({}))
    assert grids.row_counts["bad_print"] == 0
    assert grids.days["prices"].count() == 6910
    assert grids.notes == []
