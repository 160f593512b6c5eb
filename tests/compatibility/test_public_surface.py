"""Whatever was public in version 0.1.0 is still there."""

import runpy
from pathlib import Path

HERE = Path(__file__).parent


def test_nothing_public_has_gone(unpack_release, prefect_server):
    pinned = (HERE / "release_0_1_0" / "surface.txt").read_text(encoding="utf-8").splitlines()
    kinds = {"command", "setting", "query", "table", "python", "flow", "deployment"}
    assert {fact.split()[0] for fact in pinned} == kinds

    home = unpack_release()
    home.run()
    now = runpy.run_path(str(HERE / "surface.py"))["surface"](home.root, HERE.parents[1])
    gone = [fact for fact in pinned if fact not in now]
    assert not gone, "No longer true:\n" + "\n".join(gone)
