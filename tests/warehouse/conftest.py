import pytest

from volbreak.warehouse.schema import open_warehouse


@pytest.fixture
def reopen(tmp_path):
    (tmp_path / "scratch").mkdir()
    return lambda: open_warehouse(
        tmp_path / "warehouse.duckdb",
        memory_bytes=10**9,
        spill=tmp_path / "scratch" / "spill",
        wait_seconds=0,
    )


@pytest.fixture
def db(reopen):
    with reopen() as database:
        yield database
