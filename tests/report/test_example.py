"""The worked example runs, and finds what it plants."""

import datetime as dt
import runpy
from pathlib import Path

import pytest
from PIL import Image

EXAMPLE = Path(__file__).parents[2] / "examples" / "from_frame_to_heat_map.py"


def test_the_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    level, closing = runpy.run_path(str(EXAMPLE))["results"].change_points.to_dicts()

    assert abs(closing["next_date"] - dt.date(2021, 1, 4)).days <= 28
    assert (closing["window_start"], closing["window_end"]) == (dt.time(15, 50), dt.time(15, 55))
    assert abs(level["next_date"] - dt.date(2020, 3, 2)).days <= 10
    assert level["volatility_ratio"] == pytest.approx(1.6, rel=0.1)
    assert [Image.open(path).width > 900 for path in tmp_path.glob("*.png")] == [True, True]
    assert len(list(tmp_path.iterdir())) == 2  # and no home
