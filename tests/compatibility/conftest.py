import tarfile
from pathlib import Path

import pytest

RELEASE = Path(__file__).with_name("release_0_1_0")


@pytest.fixture(scope="session")
def unpack_release(tmp_path_factory):
    """Gives a fresh copy of the home that version 0.1.0 wrote, at each call."""
    from support.homes import TestHome

    def unpack():
        folder = tmp_path_factory.mktemp("release")
        with tarfile.open(RELEASE / "home.tar.xz") as archive:
            archive.extractall(folder, filter="data")
        return TestHome(folder / "home")

    return unpack
