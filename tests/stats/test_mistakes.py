import numpy as np
import pandas as pd
import polars as pl
import pytest

from support.histories import history
from volbreak import UntestableError, detect, segment

pytestmark = pytest.mark.filterwarnings("error")
PRICES = history(100) * np.random.default_rng(0).lognormal(sigma=0.01, size=(100, 1))
DATES = pd.bdate_range("2024-01-02", periods=100)
NUMBERS = DATES.strftime("%Y%m%d").astype(int).to_numpy()


def with_dates(dtype):
    return pl.DataFrame(PRICES).with_columns(day=pl.Series(DATES.to_numpy()).cast(dtype))


@pytest.mark.parametrize("function", [detect, segment])
@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        (with_dates(pl.Date), "'day' holds dates"),
        (with_dates(pl.Datetime), "'day' holds dates"),
        (with_dates(pl.Date).to_arrow(), "'day' holds dates"),
        (pd.DataFrame(PRICES).assign(day=DATES), "'day' holds dates"),
        (pd.DataFrame(PRICES).assign(day=DATES.date), "real numbers"),
        (with_dates(pl.Date).to_numpy(), r"prices\[:, 27\].*look like dates"),
        (pd.DataFrame(PRICES).assign(day=NUMBERS), r"prices\[:, 27\].*such as 2024"),
        (np.c_[NUMBERS[::-1], PRICES], r"prices\[:, 0\]"),
        (np.c_[np.random.default_rng(0).permutation(NUMBERS), PRICES], r"prices\[:, 0\]"),
        (np.c_[np.arange(1, 101), PRICES], "row numbers"),
    ],
)
def test_a_column_of_dates_is_refused(function, prices, cause):
    with pytest.raises(UntestableError, match=cause):
        function(prices)


BARS = pl.DataFrame(PRICES[:, :4], ["Open", "High", "Low", "Close"])


@pytest.mark.parametrize("function", [detect, segment])
@pytest.mark.parametrize(
    "prices",
    [
        BARS.with_columns(symbol=pl.lit("ABC")),
        BARS.lazy(),
        BARS.to_pandas().set_index(DATES),
        BARS.select(time=pl.lit("2024-01-02 09:30"), price="Close"),
        "prices.csv",
    ],
)
def test_bars_and_paths_are_sent_to_find_changes(function, prices):
    with pytest.raises(UntestableError, match=r"Pass it to volbreak\.find_changes"):
        function(prices)


@pytest.mark.parametrize("function", [detect, segment])
@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        (np.log(PRICES), "log prices"),
        (np.log((PRICES**5 / 1e8).round(2)), "log prices"),
        (history(100, k=78)[:, 1:].T, "transposed"),
    ],
)
def test_a_likely_mistake_gets_a_warning_at_the_callers_line(function, prices, cause):
    with pytest.warns(UserWarning, match=cause) as caught:
        function(prices)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "prices",
    [
        pd.DataFrame(PRICES, index=DATES),
        pl.DataFrame(PRICES),
        (PRICES**0.2 * 2).round(4),
        (PRICES**0.2 * 2).round(4).astype(np.float32),
        PRICES**3 / 2e5,
        np.rint(PRICES * 100),
        history(100) ** 50 / 1e98,
    ],
)
def test_cheap_calm_wild_and_whole_prices_pass_in_silence(prices):
    assert detect(prices).n_days == 100
