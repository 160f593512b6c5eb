"""Files whose paths give one symbol, though they hold different stocks.

``ACME/nasdaq/2024.csv`` and ``WIDG/nasdaq/2024.csv`` are two stocks, while ``old/acme/2024.csv``
and ``new/acme/2024.csv`` are one. Only their prices tell which is the case.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath

import polars as pl

from volbreak.calendars.calendar import Calendar
from volbreak.errors import RefusedFileError
from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.layout.file_names import names_in_path, symbol_in_path
from volbreak.readers.layout.vendors import GENERIC
from volbreak.readers.options import ReadingOptions
from volbreak.readers.parts import parts
from volbreak.readers.values.rows import RowReader

Names = tuple[str, ...]

_COMPARED_ROWS, _COMPARED_FOLDERS = 500_000, 3
_MIN_SHARED_TIMES = 20
# Two sources of one stock agree in their prices or, if one is adjusted, in their returns.
_SAME_PRICE, _SAME_RETURNS = 0.002, 0.25


def tell_stocks_apart(
    files: Mapping[Path, ReadingOptions], calendar: Calendar
) -> dict[Path, ReadingOptions | RefusedFileError]:
    """For the files that need it: options with the folder that names the stock, or a refusal."""
    if len({path.parent for path in files}) < 2:
        return {}
    alike: dict[str, dict[Names, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for path, options in files.items():
        if not options.symbol:
            pure = PurePosixPath(path.as_posix())
            alike[symbol_in_path(pure, GENERIC)][names_in_path(pure)].append(path)

    changed: dict[Path, ReadingOptions | RefusedFileError] = {}
    are_one: set[frozenset[Names]] = set()
    for symbol, folders in alike.items():
        paths = [path for some in folders.values() for path in some]
        unsettled = [path for path in paths if files[path].symbol_folder is None]
        depth = min(map(len, folders))
        varying = [n for n in range(1, depth) if len({names[n] for names in folders}) > 1]
        places = frozenset(tuple(names[n] for n in varying) for names in folders)
        # Files that come later follow those that were told apart before.
        level = next((n for p in paths if (n := files[p].symbol_folder) is not None), None)
        if level is None:
            varying = [n for n in varying if _rank_at(n, folders) >= _rank(symbol, paths[0])]
            if not varying or places in are_one:
                continue
            if not (pair := _two_stocks(folders, files, calendar)):
                are_one.add(places)
                continue
            level = _level(symbol, folders, varying, alike)
            if level is None:
                changed |= {path: _refusal(path, symbol, pair, varying) for path in unsettled}
                continue
        changed |= {p: files[p].model_copy(update={"symbol_folder": level}) for p in unsettled}
    return changed


def _level(
    symbol: str,
    folders: Mapping[Names, list[Path]],
    varying: list[int],
    alike: Mapping[str, Mapping[Names, list[Path]]],
) -> int | None:
    """The one of the ``varying`` folders that names the stocks; None if that is in doubt."""
    best = max(_rank_at(n, folders) for n in varying)
    levels = [n for n in varying if _rank_at(n, folders) == best]
    if len(levels) > 1:
        levels = [n for n in levels if len({names[n] for names in folders}) == len(folders)]
    if len(levels) != 1 or not best:
        return None
    [level], (names, paths) = levels, next(iter(folders.items()))
    if best > _rank(symbol, paths[0]):
        return level
    # With NYSE/BP, LSE/BP and NYSE/IBM, it takes both parts to tell the stocks apart.
    others = (other for name in alike if name != symbol for other in alike[name])
    return None if names[0] or any(other[level:] == names[level:] for other in others) else level


def _rank_at(level: int, folders: Mapping[Names, list[Path]]) -> int:
    return min(_likeness(names[level]) for names in folders)


def _rank(symbol: str, path: Path) -> int:
    """The likeness to a ticker of the part of ``path`` that gives ``symbol``."""
    names = names_in_path(PurePosixPath(path.as_posix()))
    return _likeness(next((name for name in names if name.upper() == symbol.upper()), ""))


def _likeness(name: str) -> int:
    """2 if the name starts as tickers are written, 1 for any other word, and 0 for none."""
    return 2 if re.match(r"[^a-z_]+(_|$)", name) else int(bool(name))


def _two_stocks(
    folders: Mapping[Names, list[Path]], files: Mapping[Path, ReadingOptions], calendar: Calendar
) -> tuple[Path, Path] | None:
    """Two files of different folders whose prices are those of different stocks, if any are."""
    first, *others = sorted(folders.values(), key=len, reverse=True)
    by_name = {path.name: path for path in first}
    for paths in others[:_COMPARED_FOLDERS]:
        twins = ((by_name[path.name], path) for path in paths if path.name in by_name)
        # Without two of one name, the latest are the likeliest to overlap.
        pairs = (
            [twin]
            if (twin := next(twins, None))
            else [(pick(first), pick(paths)) for pick in (max, min)]
        )
        for pair in pairs:
            if _differ(*(_prices(path, files[path], calendar) for path in pair)):
                return pair
    return None


def _prices(path: Path, options: ReadingOptions, calendar: Calendar) -> pl.DataFrame | None:
    """The log prices of the file's first rows, if its path gives their symbol."""
    with suppress(UnreadableError, OSError), closing(parts(path, options, [])) as found:
        if (part := next(found)).path_symbol:
            for rows, _ in RowReader(part, options, calendar, []).chunks(_COMPARED_ROWS):
                by_minute = rows.filter(pl.col("price") > 0).group_by(
                    pl.col("time").dt.truncate("1m")
                )
                return by_minute.agg(pl.col("price").last().log())
    return None


def _differ(one: pl.DataFrame | None, other: pl.DataFrame | None) -> bool:
    if one is None or other is None:
        return False
    both = one.join(other, on="time").sort("time")
    price, gap = pl.col("price"), pl.col("price") - pl.col("price_right")
    are_apart = gap.abs().median() > _SAME_PRICE
    move_apart = gap.diff().abs().mean() > _SAME_RETURNS * price.diff().abs().mean()
    return both.height >= _MIN_SHARED_TIMES and bool(both.select(are_apart & move_apart).item())


def _refusal(
    path: Path, symbol: str, pair: tuple[Path, Path], varying: list[int]
) -> RefusedFileError:
    one, other = (shown(str(Path(*p.parts[-max(varying) - 1 :]))) for p in pair)
    level = varying[0]
    return RefusedFileError(
        path,
        f"its path gives the symbol {shown(symbol)}, as do {one} and {other}, which hold different "
        f"stocks. Say which folder names the stock: --symbol-folder {level} would take "
        f"{shown(path.parts[-level - 1])}. Or read each stock with its own --symbol.",
    )
