"""A simulated price path of the stock ABC, written as each vendor lays its files out."""

import gzip
import zipfile

import polars as pl

from support.price_paths import TIME, spelled, write

OHLC = ["open", "high", "low", "close"]
DATE = TIME.dt.date()


def _at(spelling):
    return TIME.dt.to_string(spelling)


def _utc(rows):
    return rows.with_columns(TIME.dt.convert_time_zone("UTC"))


def firstrate(path, folder):
    write(spelled(path.bars(1)).rename({"time": "timestamp"}), folder / "ABC_1min_sample.csv")


def firstrate_bundle(path, folder):
    text = spelled(path.bars()).write_csv(include_header=False, line_terminator="\r\n")
    with zipfile.ZipFile(folder / "stock_A.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("ABC_full_5min_adjsplit.txt", text)
        archive.writestr("_readme_documentation.txt", "Simulated.")


def alphavantage(path, folder, stamp="end"):
    rows = spelled(path.bars(5, stamp)).rename({"time": "timestamp"}).reverse()
    write(rows, folder / "intraday_5min_ABC.csv")


def alphavantage_today(path, folder):
    alphavantage(path, folder, "start")


def tradestation(path, folder):
    rows = path.bars(5, "end").select(
        _at("%m/%d/%Y").alias("day"), _at("%H:%M"), *OHLC, up=9, down=7
    )
    header = '"Date","Time","Open","High","Low","Close","Up","Down"\n'
    write(header + rows.write_csv(include_header=False), folder / "ABC_5.txt")


def yfinance(path, folder):
    rows = spelled(path.bars(), "%Y-%m-%d %H:%M:%S%:z", "UTC")
    body = rows.select("time", "close", "high", "low", "open", "volume")
    header = "Price,Close,High,Low,Open,Volume\nTicker,ABC,ABC,ABC,ABC,ABC\nDatetime,,,,,\n"
    write(header + body.write_csv(include_header=False), folder / "download.csv")


def stooq(path, folder):
    rows = path.bars().with_columns(TIME.dt.convert_time_zone("Europe/Warsaw"))
    rows = rows.select(
        pl.lit("ABC.US").alias("ticker"),
        pl.lit(5).alias("per"),
        _at("%Y%m%d").alias("date"),
        _at("%H%M%S"),
        *OHLC,
        vol="volume",
        openint=0,
    )
    write(rows.rename(lambda name: f"<{name.upper()}>"), folder / "abc.us.txt")


def tradingview(path, folder):
    write(path.bars().select(TIME.dt.epoch("s"), *OHLC), folder / "NYSE_ABC, 5.csv")


def lean(path, folder):
    (folder / "abc").mkdir()
    for (day,), rows in path.bars(1).group_by(DATE):
        since_midnight = TIME.dt.time().cast(pl.Int64) // 10**6
        rows = rows.select(since_midnight, (pl.col(OHLC) * 10_000).round().cast(int), "volume")
        with zipfile.ZipFile(folder / "abc" / f"{day:%Y%m%d}_trade.zip", "w") as archive:
            text = rows.write_csv(include_header=False).rstrip()
            archive.writestr(f"{day:%Y%m%d}_abc_minute_trade.csv", text)


def alpaca(path, folder):
    for (day,), rows in path.bars().group_by(DATE):
        rows = _utc(rows).with_columns(pl.col(OHLC).cast(str)).rename({"time": "timestamp"})
        write(rows, folder / f"ABC/{day:%Y/%m}/{day}.parquet")


def databento(path, folder):
    rows = path.bars(1).select(
        TIME.dt.epoch("ns").alias("ts_event"),
        *(pl.lit(33).alias("rtype"), pl.lit(2).alias("publisher_id")),
        pl.lit(77).alias("instrument_id"),
        (pl.col(OHLC) * 100).round().cast(int) * 10**7,
        "volume",
        symbol=pl.lit("ABC"),
    )
    write(rows, folder / "ohlcv-1m.csv")


def databento_trades(path, folder):
    rows = spelled(path.ticks(), "%Y-%m-%dT%H:%M:%S%.9fZ", "UTC").select(
        ts_recv="time",
        ts_event="time",
        rtype=0,
        instrument_id=77,
        action=pl.lit("T"),
        price="price",
        size=100,
        symbol=pl.lit("ABC"),
    )
    write(rows.write_csv(float_precision=9), folder / "trades.csv")


def polygon(path, folder):
    rows = path.bars(1).select(
        pl.lit("ABC").alias("ticker"),
        *("volume", "open", "close", "high", "low"),
        window_start=TIME.dt.epoch("ns"),
        transactions=3,
    )
    write(gzip.compress(rows.write_csv().encode(), 1), folder / "minute_aggs.csv.gz")


def kibot(path, folder):
    rows = path.bars(1).select(_at("%m/%d/%Y").alias("day"), _at("%H:%M"), *OHLC, "volume")
    write(rows.write_csv(include_header=False), folder / "ABC.txt")


def polygon_trades(path, folder):
    """Each trade is followed by one at an average price (2), which must not count."""
    trades = path.ticks().select("price", sip_timestamp=TIME.dt.epoch("ns"), size=5, correction=0)
    regular = trades.with_columns(conditions=pl.lit("14,37,41"))
    average = regular.with_columns(
        pl.col("sip_timestamp") + 1, pl.col("price") + 0.01, conditions=pl.lit("2,37")
    )
    rows = pl.concat([regular, average]).select(pl.lit("ABC").alias("ticker"), pl.all())
    write(rows, folder / "trades.csv")


def _headerless(rows, path, separator=","):
    write(rows.write_csv(include_header=False, separator=separator), path)


def ninjatrader(path, folder):
    _headerless(spelled(path.bars(1, "end"), "%Y%m%d %H%M%S", "UTC"), folder / "ABC.Last.txt", ";")


def _on_histdatas_clock(path):
    """Since 2019, it is five hours behind London's."""
    london = TIME.dt.convert_time_zone("Europe/London").dt.replace_time_zone(None)
    return path.bars(1).with_columns(london.dt.offset_by("-5h"), volume=0)


def _histdata_rows(path):
    return spelled(_on_histdatas_clock(path), "%Y%m%d %H%M%S")


def histdata(path, folder):
    with zipfile.ZipFile(folder / "HISTDATA_COM_ASCII_ABC_M1202403.zip", "w") as archive:
        text = _histdata_rows(path).write_csv(include_header=False, separator=";")
        archive.writestr("DAT_ASCII_ABC_M1_202403.csv", text)
        archive.writestr("DAT_ASCII_ABC_M1_202403.txt", "Status Report\n\nGap of 63s found.\n")


def histdata_renamed(path, folder):
    _headerless(_histdata_rows(path), folder / "abc.csv", ";")


def _dotted(bars):
    return bars.select(_at("%Y.%m.%d").alias("date"), _at("%H:%M"), *OHLC, "volume")


def histdata_for_metatrader(path, folder):
    _headerless(_dotted(_on_histdatas_clock(path)), folder / "DAT_MT_ABC_M1_2024.csv")


def metatrader_4(path, folder):
    _headerless(_dotted(path.bars()), folder / "ABC_M5.csv")


def metatrader_5(path, folder):
    rows = _dotted(path.bars()).rename({"volume": "tickvol"}).with_columns(vol=0, spread=2)
    text = rows.rename(lambda name: f"<{name.upper()}>").write_csv(separator="\t")
    write(text.encode("utf-16"), folder / "ABC_M5_202401020000_202403292355.csv")


def binance(path, folder):
    start = TIME.dt.epoch("ms")
    rest = {"close_time": start + 299_999, "a": 1.5, "b": 13, "c": 0.5, "d": 0.5, "ignore": 0}
    _headerless(path.bars().select(start, *OHLC, "volume", **rest), folder / "ABC-5m-2024-03.csv")
    write("0a1b  ABC-5m-2024-03.zip", folder / "ABC-5m-2024-03.zip.CHECKSUM")


def wrds(path, folder):
    rows = path.ticks().select(
        DATE=_at("%Y-%m-%d"),
        TIME_M=_at("%-H:%M:%S%.9f"),
        SYM_ROOT=pl.lit("ABC"),
        SYM_SUFFIX=None,
        TR_SCOND=pl.lit("@F I"),
        SIZE=5,
        PRICE="price",
        TR_CORR=pl.lit("00"),
    )
    write(rows, folder / "ctm.csv")


def wrds_monthly(path, folder):
    whole_seconds = path.ticks().with_columns(TIME.dt.truncate("1s") + pl.duration(seconds=1))
    rows = whole_seconds.select(
        SYMBOL=pl.lit("ABC"),
        DATE=_at("%Y%m%d"),
        TIME=_at("%-H:%M:%S"),
        PRICE="price",
        SIZE=100,
        CORR=0,
        COND=None,
    )
    write(rows, folder / "monthly.csv")


def daily_taq(path, folder):
    for (day,), rows in path.ticks().group_by(DATE):
        columns = {
            "Time": _at("%H%M%S%9f"),
            "Exchange": pl.lit("N"),
            "Symbol": pl.lit("ABC"),
            "Sale Condition": pl.lit("@   "),
            "Trade Volume": 100,
            "Trade Price": "price",
            "Trade Correction Indicator": pl.lit("00"),
        }
        text = rows.select(**columns).write_csv(separator="|")
        end = f"END|{day:%Y%m%d}|{rows.height}||||\n"
        write(text + end, folder / f"EQY_US_ALL_TRADE_{day:%Y%m%d}")


# Each writer, and the format that its files must be recognised as.
WRITERS = {
    firstrate: "firstrate",
    firstrate_bundle: "firstrate",
    alphavantage: "alphavantage",
    alphavantage_today: "alphavantage",
    tradestation: "tradestation",
    yfinance: "yfinance",
    stooq: "stooq",
    tradingview: "tradingview",
    lean: "lean",
    alpaca: "alpaca",
    databento: "databento",
    databento_trades: "databento",
    polygon: "polygon",
    polygon_trades: "polygon",
    ninjatrader: "ninjatrader",
    histdata: "histdata",
    histdata_renamed: "histdata",
    histdata_for_metatrader: "histdata",
    metatrader_4: "metatrader",
    metatrader_5: "metatrader",
    binance: "binance",
    kibot: "kibot",
    wrds: "wrds",
    wrds_monthly: "wrds",
    daily_taq: "daily_taq",
}
