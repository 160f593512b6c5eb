"""The setting ``data_docs``."""

import datetime as dt

import polars as pl

from support.markets import market_rows, save
from volbreak.grids import expectations
from volbreak.grids.checks import Check
from volbreak.home import Home


def validations(home):
    store = expectations.gx.get_context(
        mode="file", project_root_dir=home.root
    ).validation_results_store
    return {key.run_id.run_name: store.get(key) for key in store.list_keys()}


def test_great_expectations_finds_the_runs_validation(home, tmp_path):
    is_hit = pl.col("time").dt.date() == dt.date(2019, 3, 5)
    rows = market_rows().with_columns(price=pl.when(is_hit).then(1.0).otherwise("price"))
    n_stocks = rows["symbol"].n_unique()
    summary = home.run(save(rows, tmp_path / "a.parquet"), data_docs=True, report=True)
    assert not [note for note in summary.notes if "Data Docs" in note]

    [validation] = validations(home).values()
    results = {r.expectation_config.kwargs["column"]: r.result for r in validation.results}
    assert not validation.success
    assert results["price_moves"]["unexpected_count"] == n_stocks
    assert results["price_moves"]["element_count"] == summary.n_days_built
    [page] = Home.at(home.root).data_docs.glob("validations/*/run-1/*/*.html")
    assert f"{rows['symbol'].min()} on 2019-03-05" in page.read_text(encoding="utf-8")
    assert "amazonaws" not in page.read_text(encoding="utf-8")
    assert page.read_text(encoding="utf-8").count("<style>") == page.read_text("utf-8").count(
        "</style>"
    )
    link = "../gx/uncommitted/data_docs/local_site/index.html"
    assert f'href="{link}"' in (home.root / "report" / "index.html").read_text(encoding="utf-8")
    assert (home.root / "report" / link).exists()


def test_only_the_latest_are_kept_and_symbols_stay_text(tmp_path, monkeypatch):
    monkeypatch.setattr(expectations, "_MOST_KEPT", 2)
    home, example = Home.at(tmp_path), ("<script>x</script>", dt.date(2020, 1, 2), None)
    for run_id in (9, 10, 11):
        expectations.keep_validation(home, run_id, 5, {Check("gap", "gap", 0, 1): (1, [example])})
    assert set(validations(home)) == {"run-10", "run-11"}
    pages = list(home.data_docs.glob("validations/*/*/*/*.html"))
    assert {page.parent.parent.name for page in pages} == {"run-10", "run-11"}
    assert "<script>x" not in pages[0].read_text(encoding="utf-8")
