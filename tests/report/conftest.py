import shutil

import polars as pl
import pytest

from support.markets import save
from support.reports import DAYS, MISSING_DAY, ODD_SYMBOLS, stock_rows


@pytest.fixture(scope="session")
def market(tmp_path_factory):
    """A home in which JUMP changes, CALM does not, and the odd symbols have too few days."""
    from support.homes import TestHome

    home = TestHome(tmp_path_factory.mktemp("report") / "a home")
    rows = [
        stock_rows("JUMP", [day for day in DAYS if day != MISSING_DAY], changes=True),
        stock_rows("CALM", seed=1),
        *(stock_rows(symbol, DAYS[: 1 + 3 * n], seed=n) for n, symbol in enumerate(ODD_SYMBOLS)),
    ]
    home.run(save(pl.concat(rows), home.root.with_name("prices.parquet")))
    return home


@pytest.fixture
def copy(market, tmp_path):
    """A copy of that home's databases, which a test may change."""
    home = type(market)(tmp_path / "home")
    for file in market.root.glob("*.duckdb"):
        shutil.copy(file, home.root)
    return home
