"""The result tables, each declared once.

A table's columns come from its migration in ``sql/migrations``. Publishing, exporting, rebuilding
and the reference in docs/reference/tables.md all follow from its line here.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class ResultTable:
    """A published table, whose rows are in ``order``.

    Its ``content`` is ``prices`` if it follows from the files, ``history`` if it records earlier
    runs, or ``study``.
    """

    name: str
    order: str
    content: Literal["prices", "history", "study"] = "prices"


TABLES = (
    ResultTable("stock_summary", "symbol"),
    ResultTable("change_points", "symbol, change_date"),
    ResultTable("regimes", "symbol, first_date"),
    ResultTable("regime_profiles", "symbol, first_date, interval_number"),
    ResultTable("forecasts", "symbol, interval_number"),
    ResultTable("forecast_summary", "symbol"),
    ResultTable("events", "ALL"),
    ResultTable("daily_volatility", "symbol, date"),
    ResultTable("feed_changes", "symbol, first_date, cause, last_date"),
    ResultTable("market_events", "change_date, group_name"),
    ResultTable("market_profile", "date"),
    ResultTable("news", "rowid", content="history"),
    ResultTable("change_history", "rowid", content="history"),
    ResultTable("tracked_changes", "change_id", content="history"),
    ResultTable("sessions", "date"),
    ResultTable("change_histogram", "month"),
    ResultTable("market_summary", "ALL"),
    ResultTable(
        "change_log",
        "run_id, symbol, coalesce(change_date, previous_date), event",
        content="history",
    ),
    ResultTable("excluded_days", "symbol, date"),
    ResultTable("missing_data", "date, problem, symbol", content="history"),
    ResultTable("check_results", "run_id, rowid", content="history"),
    ResultTable("sources", "path"),
    ResultTable("study_size", "ALL", content="study"),
    ResultTable("study_power", "ALL", content="study"),
    ResultTable("study_estimates", "ALL", content="study"),
    ResultTable("runs", "run_id", content="history"),
    ResultTable("schema_version", "version"),
)

PUBLISHED_TABLES = {table.name: table.order for table in TABLES}
# What a study leaves as it was last published.
MARKET_TABLES = {t.name for t in TABLES if t.content != "study"} - {"runs", "schema_version"}
