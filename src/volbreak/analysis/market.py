"""The market of a run: its events and profile, each change's scope, and each stock's peers."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.calendars.calendar import Clock
from volbreak.pooling import storage
from volbreak.run.state import Run
from volbreak.stats.gaps import large_gap
from volbreak.stats.methods import METHODS
from volbreak.stats.pooled.events import MarketEvent
from volbreak.stats.pooled.market import (
    FEWEST_A_DAY,
    FEWEST_STOCKS,
    MARKET,
    OWN,
    Common,
    describe,
    find_common,
    volatility_and_profile,
)
from volbreak.stats.pooled.panel import LEVEL, Panel
from volbreak.stats.pooled.relative import Peers, Scopes, StockChange
from volbreak.warehouse.pending import sums_revision


def panel_of(keys: pl.DataFrame, sums: NDArray[np.uint16], days: Iterable[pl.DataFrame]) -> Panel:
    """The panel of the rows of ``pooled_months``, in order, and of those of ``pooled_days``."""
    stocks = keys.group_by("symbol", "group_name", maintain_order=True).len()
    symbols, groups, n_months = (column.to_list() for column in stocks)
    panel = Panel(symbols, groups, np.array(n_months), keys["month"].to_numpy(), sums)
    for part in days:
        for (group,), rows in part.group_by("group_name"):
            shapes = rows["sums"].explode().to_numpy().reshape(rows.height, -1)
            panel.set_day_sums(group, rows["date"].to_numpy(), shapes)
    return panel


class PooledMarket:
    """The scan of the pooled sums. ``common`` is None if there are too few stocks for a market."""

    def __init__(self, run: Run) -> None:
        self.run, self.common, self._panel = run, None, None
        settings = run.settings
        keys, sums = storage.read_months(run.db)
        if keys.height:
            self._panel = panel_of(keys, sums, storage.read_days(run.db))
            self._stocks = {symbol: stock for stock, symbol in enumerate(self._panel.symbols)}
            self.common = find_common(self._panel, settings.alpha, settings.min_days)
        # Under `relative`, one stock's new day changes what every other is measured against.
        self.revision = sums_revision(run.db) if settings.relative else None
        if settings.relative and not self.common:
            run.summary.note(
                f"--relative needs a market: {FEWEST_STOCKS} stocks with valid days, "
                f"{FEWEST_A_DAY} of them on the same day. The stocks were tested as they are."
            )

    def peers(self, symbols: Sequence[str]) -> dict[str, Peers]:
        """What to take out of each of these stocks: nothing, unless the setting is `relative`."""
        if not (self.run.settings.relative and self.common and self._panel):
            return {}
        common, groups = self.common, self._panel.groups
        stocks = {symbol: self._stocks[symbol] for symbol in symbols if symbol in self._stocks}
        return {
            symbol: Peers(stock, common.dates, common.usual, common.movements_of(groups[stock]))
            for symbol, stock in stocks.items()
        }

    def store_market(self) -> None:
        """Fill ``market_events``, ``market_profile`` and ``scope``, once the stocks are tested."""
        db = self.run.db
        tables = {"market_events": pl.DataFrame(self._events(), infer_schema_length=None)}
        tables["market_profile"] = self._profile()
        scopes = self._scopes()
        with db.transaction():
            for table, rows in tables.items():
                db.run(f"DELETE FROM {table}")
                if rows.height:
                    db.insert(table, rows)
            storage.set_scopes(db, scopes)

    def _events(self) -> Iterator[dict[str, Any]]:
        if not (self.common and self._panel):
            return
        db, dates, gaps = self.run.db, self.common.dates, None
        for row, event in event_rows(self.common, self.run.context.clock):
            symbols = [self._panel.symbols[stock] for stock in event.agreeing]
            if row["group_name"] == MARKET:
                gaps = storage.median_gaps(db, dates) if gaps is None else gaps
                if day := large_gap(gaps, event.candidate.low + 1, event.candidate.high + 1):
                    row |= {"gap_date": dates[day].item(), "gap_return": gaps[day]}
            yield row | {"suspect": storage.feed_cause(db, symbols, row["change_date"])}

    def _profile(self) -> pl.DataFrame:
        if not self.common:
            return pl.DataFrame()
        market = self.common.movements[MARKET]
        volatility, profile = volatility_and_profile(self.common.market[market.days])
        return pl.DataFrame(
            {
                "date": self.common.dates[market.days],
                "n_stocks": market.members.counts[market.days].astype(int),
                "volatility": volatility,
                "profile": profile,
            }
        )

    def _scopes(self) -> pl.DataFrame:
        changes = self.run.db.frame(
            "SELECT symbol, change_date, date_low, date_high, kind, COLUMNS('_interval$') "
            "FROM change_points ORDER BY symbol, change_date"
        )
        if self.run.settings.relative or not (self.common and self._panel):
            return changes.with_columns(scope=pl.lit(OWN), market_event_date=pl.lit(None, pl.Date))
        by_kind = METHODS[self.run.settings.method].separates_kinds
        by_symbol = changes.rows_by_key("symbol", named=True)
        found = list(scopes_of(self._panel, self.common, by_symbol, by_kind))
        columns = {"scope": pl.String, "market_event_date": pl.Date}
        return changes.hstack(pl.DataFrame(found, columns, orient="row"))


def event_rows(
    common: Common, clock_of: Callable[[dt.date], Clock]
) -> Iterator[tuple[dict[str, Any], MarketEvent]]:
    """Each event, with the columns of ``market_events`` that need no warehouse."""
    dates: list[dt.date] = common.dates.tolist()
    for name, movement in common.movements.items():
        own_dates = common.dates[movement.days].tolist()
        for event, what in zip(movement.events, describe(common, name), strict=True):
            found, date = event.candidate, dates[event.cut - 1]
            compared = (*found.windows, found.level)[0].split
            row = {
                "group_name": name,
                "change_date": date,
                "next_date": dates[found.next_day],
                "date_low": dates[found.low],
                "date_high": dates[found.high],
                "kind": what.kind,
                "volatility_ratio": what.volatility_ratio,
                "compared_from": dates[compared.start],
                "compared_until": dates[compared.stop - 1],
                "search_p": found.search_p,
                "n_stocks": event.n_stocks,
                "share_agreeing": len(event.agreeing) / event.n_stocks,
                "is_cluster": event.is_cluster,
                **what.course.columns(own_dates),
            }
            for prefix, (first, stop, ratio) in zip(("", "other_"), what.windows, strict=False):
                start, end = clock_of(date).window(first, stop)
                columns = {"window_start": start, "window_end": end, "window_ratio": ratio}
                row |= {prefix + column: value for column, value in columns.items()}
            yield row, event


def scopes_of(
    panel: Panel, common: Common, changes: Mapping[str, Sequence[Mapping[str, Any]]], by_kind: bool
) -> Iterator[tuple[str, dt.date | None]]:
    """``scope`` and ``market_event_date`` for each stock's rows of ``change_points``."""
    scopes, stocks = Scopes(panel, common), {name: n for n, name in enumerate(panel.symbols)}
    for symbol, rows in changes.items():
        for scope, event in scopes.of(stocks[symbol], [*map(_stock_change, rows)], by_kind=by_kind):
            yield scope, common.dates[event.cut - 1].item() if event else None


def _stock_change(row: Mapping[str, Any]) -> StockChange:
    """From a row of ``change_points``. An interval's number is its column among the features."""
    window, other = (
        (first := row[f"{prefix}first_interval"])
        and slice(first, row[f"{prefix}last_interval"] + 1)
        for prefix in ("", "other_")
    )
    parts = [LEVEL] * (row["kind"] != "shape" or not window) + [window] * bool(window)
    date, low, high = np.array([row["change_date"], row["date_low"], row["date_high"]], "M8[D]")
    return StockChange(date, low, high, parts, other)
