"""Files whose paths give one symbol, though they hold different stocks.

``ACME/nasdaq/2024.csv`` and ``WIDG/nasdaq/2024.csv`` are two stocks, while ``old/acme/2024.csv``
and ``new/acme/2024.csv`` are one. Only their prices tell which is the case.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath

import numpy as np
import polars as pl

from volbreak.calendars.calendar import Calendar
from volbreak.errors import RefusedFileError
from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.file_names import names_in_path, symbol_in_path
from volbreak.readers.options import ReadingOptions
from volbreak.readers.parts import FilePart, parts
from volbreak.readers.rows import RowReader
from volbreak.readers.vendors import GENERIC

Names = tuple[str, ...]

_COMPARED_ROWS, _MEMBER_ROWS, _COMPARED_FOLDERS = 500_000, 2000, 3
_MIN_SHARED_TIMES = 5
# Two sources of one stock agree in their prices or, if one is adjusted, in their returns.
# With another bar stamp, their prices are a move or so apart.
_SAME_PRICE, _SAME_PRICE_MOVES, _SAME_RETURNS = 0.002, 4, 0.25


def tell_stocks_apart(
    files: Mapping[Path, ReadingOptions], prices_of: Callable[[Path], pl.DataFrame | None]
) -> dict[Path, ReadingOptions | RefusedFileError]:
    """For the files that need it: options with the folder that names the stock, or a refusal."""
    if len({path.parent for path in files}) < 2:
        return {}
    by_names: dict[Names, list[Path]] = defaultdict(list)
    for path, options in files.items():
        if not options.symbol:
            by_names[names_in_path(path)].append(path)
    alike: dict[str, dict[Names, list[Path]]] = defaultdict(dict)
    for names, paths in by_names.items():
        alike[symbol_in_path(PurePosixPath(paths[0]), GENERIC)][names] = paths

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
            pair, differ = _compare(folders, prices_of)
            # Without prices to compare, a folder that is more like a ticker leaves a doubt.
            best, has_name = max(_rank_at(n, folders) for n in varying), next(iter(folders))[0]
            is_in_doubt = differ is None and not has_name and best > _rank(symbol, paths[0])
            if not (differ or is_in_doubt):
                are_one.add(places)
                continue
            level = _level(symbol, folders, varying, alike) if differ else None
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
    names = names_in_path(path)
    return _likeness(next((name for name in names if name.upper() == symbol.upper()), ""))


def _likeness(name: str) -> int:
    """2 if the name starts as tickers are written, 1 for any other word, and 0 for none."""
    is_count = len(name) <= 2 and name.isdigit()
    return 2 if re.match(r"[^a-z_]+(_|$)", name) and not is_count else int(bool(name))


def _compare(
    folders: Mapping[Names, list[Path]], prices_of: Callable[[Path], pl.DataFrame | None]
) -> tuple[tuple[Path, Path], bool | None]:
    """Two files of different folders, and whether they are of different stocks, if that shows."""
    first, *others = sorted(folders.values(), key=len, reverse=True)
    by_name = {path.name: path for path in first}
    verdict = None
    for paths in others[:_COMPARED_FOLDERS]:
        # Those likeliest to overlap: two of one name, the latest and the earliest.
        twins = [(by_name[path.name], path) for path in paths if path.name in by_name]
        ends = [(pick(first), pick(paths)) for pick in (max, min)]
        for pair in dict.fromkeys(twins[:1] + ends):
            if differ := _differ(*map(prices_of, pair)):
                return pair, True
            if differ is not None:
                verdict = False
                break
    return pair, verdict


def first_prices(path: Path, options: ReadingOptions, calendar: Calendar) -> pl.DataFrame | None:
    """The file's first rows. None if its cells, its layout or its members give the symbol."""
    with suppress(UnreadableError, OSError), closing(parts(path, options, [])) as found:
        if (part := next(found)).path_symbol == symbol_in_path(PurePosixPath(path), GENERIC):
            for rows, _ in RowReader(part, options, calendar, []).chunks(_COMPARED_ROWS):
                return rows
    return None


class MemberSymbols:
    """Refuses an archive in which members of different stocks get one symbol."""

    def __init__(self) -> None:
        self._first: dict[str, tuple[FilePart, pl.DataFrame]] = {}
        self._places: set[Names] = set()

    def check(self, part: FilePart, rows: pl.DataFrame) -> None:
        if "/" not in (part.name or "") or not (symbol := part.path_symbol):
            return
        if (place := names_in_path(part.path)) in self._places:
            return
        self._places.add(place)
        # A copy, so that the chunk is not kept.
        rows = rows.select("time", "price")[np.arange(min(rows.height, _MEMBER_ROWS))]
        first, its_rows = self._first.setdefault(symbol, (part, rows))
        if first is not part and _differ(its_rows, rows):
            raise UnreadableError(
                f"its path gives the symbol {shown(symbol)}, as does that of {shown(first.name)}, "
                "which holds another stock. Unpack the archive, so that a folder can name each."
            )


def _differ(one: pl.DataFrame | None, other: pl.DataFrame | None) -> bool | None:
    """None if the rows share too few times to say."""
    if one is None or other is None:
        return False
    price, minute = pl.col("price"), pl.col("time").dt.truncate("1m")
    one, other = (
        r.filter(price > 0).group_by(minute).agg(price.last().log()) for r in (one, other)
    )
    both = one.join(other, on="time").sort("time")
    gap, move = price - pl.col("price_right"), price.diff().abs().mean()
    are_apart = gap.abs().median() > pl.max_horizontal(_SAME_PRICE, _SAME_PRICE_MOVES * move)
    move_apart = gap.diff().abs().mean() > _SAME_RETURNS * move
    if both.height < _MIN_SHARED_TIMES:
        return None
    return bool(both.select(are_apart & move_apart).item())


def _refusal(
    path: Path, symbol: str, pair: tuple[Path, Path], varying: list[int]
) -> RefusedFileError:
    one, other = (shown(str(Path(*p.parts[-max(varying) - 1 :]))) for p in pair)
    level = varying[0]
    return RefusedFileError(
        path,
        f"its path gives the symbol {shown(symbol)}, as do {one} and {other}, which seem to be "
        f"different stocks. Say which folder names the stock: --symbol-folder {level} would take "
        f"{shown(path.parts[-level - 1])}. Or read each stock with its own --symbol.",
    )
