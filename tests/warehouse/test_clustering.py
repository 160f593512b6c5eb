import polars as pl

from volbreak.grids.storage import cluster_grids, next_block

ROWS = "SELECT symbol, date, prices FROM price_grid ORDER BY ALL"


def append(db, symbols, days):
    rows = pl.DataFrame({"symbol": symbols}).join(pl.DataFrame({"date": days}), how="cross")
    prices = pl.concat_list(pl.col("symbol").cast(float), pl.col("date").cast(float))
    db.insert(
        "price_grid",
        rows.with_columns(
            pl.col("date").cast(pl.Int32).cast(pl.Date), prices=prices, block=next_block(db)
        ),
    )


def test_daily_appends_end_up_together_by_stock(db):
    symbols = [f"{number:04}" for number in range(2000)]
    for day in range(20):
        append(db, symbols, [day])
    before = db.frame(ROWS)
    cluster_grids(db, max_rows=20_000)
    assert db.frame(ROWS).equals(before)
    stored = db.frame("SELECT symbol FROM price_grid ORDER BY rowid")["symbol"]
    assert stored.rle().struct.field("len").to_list() == [10] * 4000


def test_blocks_of_whole_histories_are_left_alone(db):
    for number in range(20):
        append(db, [str(number)], list(range(1000)))
    cluster_grids(db, max_rows=20_000)
    assert db.column("SELECT DISTINCT block FROM price_grid ORDER BY 1") == list(range(20))
