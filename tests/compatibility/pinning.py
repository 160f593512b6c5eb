"""What the scripts that pin a release share. They run under that release's Python."""

import shutil
import sys
import tarfile
from contextlib import contextmanager
from pathlib import Path

from surface import surface

import volbreak


@contextmanager
def pinned(version, place, folder):
    """Write a home in ``place`` within this. Its archive and the surface go to ``folder``."""
    assert volbreak.__version__ == version
    place.mkdir()
    try:
        yield
        with tarfile.open(folder / "home.tar.xz", "w:xz") as archive:
            for path in sorted(place.iterdir()):
                archive.add(path, path.name, filter=_anonymous)
        facts = surface(place / "home", Path(sys.argv[1]))
        (folder / "surface.txt").write_text("\n".join(sorted(facts)) + "\n", encoding="utf-8")
    finally:
        shutil.rmtree(place)


def _anonymous(member):
    if member.name.endswith(".lock"):
        return None
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)
