"""What the scripts that pin a release share. They run under that release's Python."""

import shutil
import sys
import tarfile
from contextlib import contextmanager
from pathlib import Path

from surface import surface

import volbreak


@contextmanager
def pinned(version, place, folder, undocumented=()):
    """Write a home in ``place`` within this. Its archive and the surface go to ``folder``.

    The facts that start with one of ``undocumented`` are no promise, and are left out.
    """
    assert volbreak.__version__ == version
    place.mkdir()
    try:
        yield
        with tarfile.open(folder / "home.tar.xz", "w:xz") as archive:
            for path in sorted(place.iterdir()):
                archive.add(path, path.name, filter=_anonymous)
        facts = surface(place / "home", Path(sys.argv[1]))
        facts = [fact for fact in facts if not fact.startswith(undocumented)]
        (folder / "surface.txt").write_text("\n".join(sorted(facts)) + "\n", encoding="utf-8")
    finally:
        shutil.rmtree(place)


def _anonymous(member):
    if member.name.endswith(".lock"):
        return None
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)
