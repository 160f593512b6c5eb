import polars as pl
import pytest

from support.homes import assert_same_results
from support.markets import between, market_rows, save
from volbreak import VolbreakError

HISTORY = ("2019-01-01", "2020-05-29")


def day(date):
    return between(market_rows(faults=False), date, date)


def frozen(rows, *symbols):
    is_frozen = pl.col("symbol").is_in(symbols) if symbols else pl.lit(True)
    return rows.with_columns(price=pl.when(is_frozen).then(50.0).otherwise("price"))


@pytest.fixture
def loaded(home, tmp_path):
    home.run(save(between(market_rows(faults=False), *HISTORY), tmp_path / "history.parquet"))
    return home


@pytest.mark.parametrize("remedy", ["replace", "withdraw", "accept"])
def test_a_broken_feed_is_not_published_until_it_is_dealt_with(loaded, tmp_path, remedy):
    published = (loaded.root / "results.duckdb").read_bytes()
    path = save(frozen(day("2020-06-01")), tmp_path / "today.parquet")
    for step in (lambda: loaded.run(path), loaded.run, loaded.reprocess):
        with pytest.raises(VolbreakError, match=r"4 of 4 new stock-days .*\(4 stale\)"):
            step()
    assert (loaded.root / "results.duckdb").read_bytes() == published

    if remedy == "replace":
        loaded.run(save(day("2020-06-01"), path))
    elif remedy == "withdraw":
        loaded.withdraw(path)
    else:
        loaded.run(max_failed_share=1)
    loaded.run()
    assert loaded.query("FROM runs")["status"].to_list() == [
        "completed",
        *["failed"] * 3,
        *["completed"] * 2,
    ]
    stale = loaded.query("FROM excluded_days WHERE reason = 'stale'")
    assert stale.height == (4 if remedy == "accept" else 0)


def test_the_command_fails_loudly_and_status_says_why(loaded, tmp_path):
    zeros = day("2020-06-01").with_columns(price=0.0)
    result = loaded.command("run", save(zeros, tmp_path / "today.parquet"))
    assert result.returncode == 1
    assert "quality gate" in result.stderr
    assert "Traceback" not in result.stderr
    assert "run 2: The quality gate" in loaded.command("status").stdout


def test_the_unchanged_days_of_a_rolling_file_do_not_hide_a_broken_one(loaded, tmp_path):
    before = loaded.results()
    rolled = pl.concat([between(market_rows(faults=False), *HISTORY), frozen(day("2020-06-01"))])
    with pytest.raises(VolbreakError, match="4 of 4"):
        loaded.run(save(rolled, tmp_path / "history.parquet"))
    assert_same_results(loaded.results(), before)


def test_the_share_can_be_set(loaded, tmp_path):
    loaded.run(save(frozen(day("2020-06-01"), "SIMAAA"), tmp_path / "1.parquet"), min_failed_days=1)
    path = save(frozen(day("2020-06-02"), "SIMAAA"), tmp_path / "2.parquet")
    with pytest.raises(VolbreakError, match="1 of 4"):
        loaded.run(path, min_failed_days=1, max_failed_share=0.2)


def test_a_thin_market_loads_and_goes_on(home, tmp_path):
    thin = frozen(market_rows(faults=False), "SIMAAA", "SIMAAB", "SIMAAC")
    home.run(save(between(thin, *HISTORY), tmp_path / "history.parquet"))
    summary = home.run(save(between(thin, "2020-06-01", "2020-06-05"), tmp_path / "week.parquet"))
    assert (summary.days_left_out["stale"], summary.market["n_tested"]) == (15, 1)


def test_a_short_session_is_no_fault_of_the_feed(home, tmp_path):
    home.run(save(between(market_rows(), "2019-01-01", "2019-07-02"), tmp_path / "1.parquet"))
    summary = home.run(save(day("2019-07-03"), tmp_path / "2.parquet"))
    assert summary.days_left_out == {"short_session": 4}
