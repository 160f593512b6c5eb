"""Whatever was public in a release is still there."""

import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.mark.parametrize("release", ["release_0_1_0", "release_0_2_0"])
def test_nothing_public_has_gone(release, unpack_release, prefect_server):
    pinned = (HERE / release / "surface.txt").read_text(encoding="utf-8").splitlines()
    kinds = {"command", "setting", "query", "table", "python", "flow", "deployment"}
    assert {fact.split()[0] for fact in pinned} == kinds

    home = unpack_release(release)
    home.run()
    now = runpy.run_path(str(HERE / "surface.py"))["surface"](home.root, HERE.parents[1])
    gone = [fact for fact in pinned if fact not in now]
    assert not gone, "No longer true:\n" + "\n".join(gone)
