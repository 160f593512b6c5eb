import tarfile
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def unpack_release(tmp_path_factory):
    """Gives a fresh copy of the home that a release wrote, at each call."""
    from support.homes import TestHome

    def unpack(release="release_0_1_0"):
        folder = tmp_path_factory.mktemp("release")
        with tarfile.open(Path(__file__).with_name(release) / "home.tar.xz") as archive:
            archive.extractall(folder, filter="data")
        return TestHome(folder / "home")

    return unpack
