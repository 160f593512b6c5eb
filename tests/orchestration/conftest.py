import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

from support.homes import TestHome
from support.markets import between, market_rows, save


@dataclass(frozen=True)
class History:
    """Two files of a simulated market, and homes that loaded the first and both undisturbed."""

    first_file: Path
    second_file: Path
    after_first: TestHome
    after_second: TestHome


@pytest.fixture(scope="session")
def history(tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    first = save(between(market_rows(), "2019-01-01", "2019-10-31"), folder / "first.parquet")
    second = save(between(market_rows(), "2019-11-01", "2020-06-30"), folder / "second.parquet")
    after_first = TestHome(folder / "after_first")
    after_first.run(first)
    after_second = TestHome(shutil.copytree(after_first.root, folder / "after_second"))
    after_second.run(second)
    assert set(after_second.query("FROM change_log")["run_id"]) == {1, 2}
    return History(first, second, after_first, after_second)


@pytest.fixture
def loaded_home(home, history):
    """A home that has loaded the first file."""
    shutil.copytree(history.after_first.root, home.root, dirs_exist_ok=True)
    return home
