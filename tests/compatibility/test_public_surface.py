"""Whatever was public in a release is still there."""

import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def now(unpack_release):
    home = unpack_release("release_0_3_0")
    home.run()
    return runpy.run_path(str(HERE / "surface.py"))["surface"](home.root, HERE.parents[1])


@pytest.mark.parametrize("release", ["release_0_1_0", "release_0_2_0", "release_0_3_0"])
def test_nothing_public_has_gone(release, now):
    pinned = (HERE / release / "surface.txt").read_text(encoding="utf-8").splitlines()
    kinds = {"command", "setting", "query", "table", "python", "flow", "deployment"}
    assert {fact.split()[0] for fact in pinned} == kinds
    gone = [fact for fact in pinned if fact not in now]
    assert not gone, "No longer true:\n" + "\n".join(gone)
