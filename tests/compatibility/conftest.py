import tarfile
from pathlib import Path

import pytest

import volbreak


@pytest.fixture(scope="session")
def unpack_release(tmp_path_factory):
    """Gives a fresh copy of the home that a release wrote, at each call."""
    from support.homes import TestHome

    def unpack(release):
        folder = tmp_path_factory.mktemp("release")
        with tarfile.open(Path(__file__).with_name(release) / "home.tar.xz") as archive:
            archive.extractall(folder, filter="data")
        return TestHome(folder / "home")

    return unpack


@pytest.fixture(scope="session")
def migrate_release(unpack_release):
    """Gives a copy that this version has opened, in a run that stopped before it did any work."""

    def migrate(release):
        home = unpack_release(release)
        with pytest.raises(volbreak.VolbreakError, match="never-ingested"):
            home.withdraw("never-ingested.csv", notify=[])
        return home

    return migrate
