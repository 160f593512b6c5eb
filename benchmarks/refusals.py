"""How often a real file's time zone or bar stamp is inferred wrongly.

    VOLBREAK_REFERENCE_DATA=... python -m benchmarks.refusals

Real bars are cut into files of a month or a day. Each is saved without its zone, with and without
volume, and alone in its folder.
"""

import os
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import polars as pl

import volbreak
from benchmarks.measure import show
from volbreak.calendars.calendar import load_calendar
from volbreak.readers.options import Reading, ReadingOptions
from volbreak.readers.read import read_file

NEW_YORK = "America/New_York"
OTHER_ZONES = ("UTC", "America/Los_Angeles", "America/Chicago")
HISTORIES = {"stocks_1min_2019_2020.parquet": "1m", "etfs_5min_2022_2026.parquet": "5m"}
EVERY_NTH_DAY = 13
TIME = pl.col("time")


def main() -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ABC.parquet")
        for name, period, nth in (("month", "1mo", 1), ("day", "1d", EVERY_NTH_DAY)):
            counts: Counter[str] = Counter()
            for bars, length in _files(period, nth):
                counts.update(_zone_errors(bars, path))
                if name == "month":
                    counts.update(_stamp_errors(bars, length, path))
            print(f"A {name} each")
            for label, count in counts.items():
                show(label, f"{count:,}")


def _files(period: str, nth: int) -> Iterator[tuple[pl.DataFrame, str]]:
    for name, length in HISTORIES.items():
        bars = pl.read_parquet(Path(os.environ["VOLBREAK_REFERENCE_DATA"], "market", name))
        bars = bars.with_columns(time=pl.col("timestamp").dt.convert_time_zone(NEW_YORK))
        cuts = bars.group_by("symbol", TIME.dt.truncate(period), maintain_order=True)
        for _, rows in list(cuts)[::nth]:
            yield rows.select("time", "open", "close", "volume"), length
            yield rows.select("time", "open", "close"), length


def _zone_errors(bars: pl.DataFrame, path: Path) -> dict[str, int]:
    right = _read(bars, NEW_YORK, path)
    errors = {
        "files": 1,
        "in New York time, yet refused": int(right is None),
        "in New York time, with a note on --calendar": int(
            right is not None and "--calendar" in " ".join(right.notes)
        ),
    }
    for zone in OTHER_ZONES:
        is_misread = _read(bars, zone, path) is not None and volbreak.read_grids(path).height > 0
        errors[f"in {zone}, yet with a valid day"] = int(is_misread)
    return errors


def _stamp_errors(bars: pl.DataFrame, length: str, path: Path) -> Counter[str]:
    counts = Counter({"stamps inferred wrongly": 0})
    volume = "with" if "volume" in bars else "without"
    for stamp, rows in (("start", bars), ("end", bars.with_columns(TIME.dt.offset_by(length)))):
        if reading := _read(rows, NEW_YORK, path):
            is_assumed = reading.stamp_basis == "assumed"
            counts[f"stamps read {volume} volume"] += 1
            counts[f"stamps assumed {volume} volume"] += is_assumed
            counts["stamps inferred wrongly"] += not is_assumed and reading.stamp != stamp
    return counts


def _read(bars: pl.DataFrame, zone: str, path: Path) -> Reading | None:
    bars.with_columns(TIME.dt.convert_time_zone(zone).dt.replace_time_zone(None)).write_parquet(
        path
    )
    try:
        return read_file(path, ReadingOptions(), load_calendar(), lambda _: None)
    except volbreak.RefusedFileError:
        return None


if __name__ == "__main__":
    main()
