"""The result tables, each declared once.

A table's columns come from its migration in ``sql/migrations``. Storing, replacing, publishing and
the reference in docs/reference/tables.md all follow from its line here.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

from volbreak.pipeline.analysis import rows
from volbreak.pipeline.analysis.forecast import stock_forecasts
from volbreak.pipeline.analysis.stock import Row, Stock


@dataclass(frozen=True)
class Table:
    """A published table, whose rows are in ``order``.

    With ``stock_rows`` it is a per-stock table: that function gives one stock's rows, less the
    symbol, and they are replaced whenever the stock is tested. The ``content`` is ``prices`` if
    it follows from the files, ``history`` if it records earlier runs, or ``study``.
    """

    name: str
    order: str
    stock_rows: Callable[[Stock], Iterable[Row]] | None = None
    content: Literal["prices", "history", "study"] = "prices"


TABLES = (
    Table("stock_summary", "symbol", rows.stock_summary),
    Table("change_points", "symbol, change_date", rows.change_points),
    Table("regimes", "symbol, first_date", rows.regimes),
    Table("regime_profiles", "symbol, first_date, interval_number"),
    Table("forecasts", "symbol, interval_number"),
    Table("daily_volatility", "symbol, date"),
    Table("feed_changes", "symbol, first_date, cause, last_date", rows.feed_changes),
    Table("market_events", "change_date, group_name"),
    Table("market_profile", "date"),
    Table("news", "rowid", content="history"),
    Table("change_history", "rowid", content="history"),
    Table("tracked_changes", "change_id", content="history"),
    Table("sessions", "date"),
    Table("change_histogram", "month"),
    Table("market_summary", "ALL"),
    Table(
        "change_log",
        "run_id, symbol, coalesce(change_date, previous_date), event",
        content="history",
    ),
    Table("excluded_days", "symbol, date"),
    Table("missing_data", "date, problem, symbol", content="history"),
    Table("check_results", "run_id, rowid", content="history"),
    Table("sources", "path"),
    Table("study_size", "ALL", content="study"),
    Table("study_power", "ALL", content="study"),
    Table("study_estimates", "ALL", content="study"),
    Table("runs", "run_id", content="history"),
    Table("schema_version", "version"),
)

PUBLISHED_TABLES = {table.name: table.order for table in TABLES}
STOCK_TABLES = {table.name: table.stock_rows for table in TABLES if table.stock_rows}
STOCK_TABLES["stock_forecasts"] = stock_forecasts  # published through the view `forecasts`
# What a study leaves as it was last published.
MARKET_TABLES = {t.name for t in TABLES if t.content != "study"} - {"runs", "schema_version"}
