"""The table ``missing_data``: what did not arrive in the latest sessions, and what was removed.

An absence is judged against the sessions before, since thin stocks skip days and end them early.
"""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.run.state import Run
from volbreak.warehouse.connection import Database
from volbreak.wording.phrases import count, some_of

if TYPE_CHECKING:
    import polars as pl


RECENT_SESSIONS = 10
USUAL_SESSIONS = 60

# A day is cut short if it lacks this many minutes more than nearly all of the stock's others do.
_SPARE_MINUTES = 5
# Stocks may drop out in this share beyond the usual, as delistings do at the end of a month.
_SPARE_SHARE = 0.02

Flags = NDArray[np.bool_]
_SCHEMA = pl.Schema({"symbol": pl.String, "date": pl.Date, "problem": pl.String})

_HAS_NO_GRID = "ANTI JOIN (SELECT symbol, date FROM price_grid) USING (symbol, date)"

_SENTENCES = {
    "removed": "Published data was taken away: {days} on {dates}, of {stocks}. If that was meant, "
    "accept it with `volbreak reprocess --start {first} --end {last}`. To get them back, put their "
    "rows back in the table or file. A file that is sent again replaces all its rows for those "
    "dates, so send a correction under a new name.",
    "accepted": "Removed, as asked: {days} on {dates}, of {stocks}.",
    "no_session": "A whole session is missing: there is no data for {dates}, which was expected "
    "for {stocks}. Unless the exchange was closed, load that day's file.",
    "absent": "More stocks than usual did not arrive: {stocks} came in the session before, but "
    "not on {dates}. Load their rows.",
    "ends_early": "The data ends before the close on {dates}, for {stocks}. The days are tested "
    "as they are. If a download was cut off, load the whole day again.",
    "starts_late": "The data starts after the open on {dates}, for {stocks}. The days are tested "
    "as they are. If a download was cut off, load the whole day again.",
    "stopped": "No data on {dates} for {stocks}, as after a delisting or in a halt.",
}


def record_missing_data(run: Run) -> None:
    """Fill ``missing_data``, and say what published days this run takes away."""
    db = run.db
    lost = _less_those_asked_for(run, removed_days(db))
    if lost.height:
        run.summary.removed = missing_sentence(_as_problem("removed", lost))
    sessions = db.column("SELECT date FROM sessions ORDER BY date")
    sessions = sessions[-RECENT_SESSIONS - USUAL_SESSIONS :]
    if not sessions:
        db.run("DELETE FROM missing_data")
        return
    found = find_missing(days_accounted_for(db, sessions[0]), sessions)
    lost = lost.with_columns(problem=pl.lit("removed"), since=sessions[-1])
    found = pl.concat([found.with_columns(since="date"), lost])
    _store_missing(db, found, oldest=sessions[-RECENT_SESSIONS:][0])


def _less_those_asked_for(run: Run, removed: pl.DataFrame) -> pl.DataFrame:
    """What `withdraw` or `reprocess` takes away is no problem, and gets a note.

    A reprocess that could read all its sources also accepts what earlier runs took from its range.
    """
    asked = removed.clear() if run.flow == "run" else removed
    if run.reprocessed:
        earlier = removed.clear() if run.summary.refused else listed_removals(run.db)
        asked = run.reprocessed.apply(pl.concat([removed, earlier]).unique())
        accept(run.db, asked)
    if asked.height:
        run.summary.note(missing_sentence(_as_problem("accepted", asked)))
    return removed.join(asked, on=removed.columns, how="anti")


def _as_problem(problem: str, days: pl.DataFrame) -> dict[str, object]:
    lists = {f"{name}s": days[name].unique().sort().to_list() for name in days.columns}
    return {"problem": problem, "n_days": days.height, **lists}


def find_missing(days: pl.DataFrame, sessions: Sequence[dt.date]) -> pl.DataFrame:
    """The ``symbol``, ``date`` and ``problem`` of what the last ``RECENT_SESSIONS`` lack.

    ``days`` are the stock-days with rows in ``sessions``, the valid ones with their
    ``first_minute`` and ``last_minute``.
    """
    days = days.filter(pl.col("date").is_in(sessions))
    symbols = days["symbol"].unique().sort()
    at = symbols.search_sorted(days["symbol"]), pl.Series(sessions).search_sorted(days["date"])

    def matrix(values: pl.Series | float) -> NDArray[np.float64]:
        cells = np.full((len(symbols), len(sessions)), np.nan)
        cells[at[0].to_numpy(), at[1].to_numpy()] = values
        return cells

    found = [
        *_absences(matrix(1.0) == 1),
        *_cuts("ends_early", matrix(-days["last_minute"].cast(float))),
        *_cuts("starts_late", matrix(days["first_minute"].cast(float))),
    ]
    rows = [
        (symbol, sessions[day], problem)
        for problem, day, stocks in found
        for symbol in symbols.filter(pl.Series(stocks))
    ]
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def _absences(has_rows: Flags) -> Iterator[tuple[str, int, Flags]]:
    """A stock is expected if it came in the last session in which any did."""
    expected = np.zeros_like(has_rows)
    for day in range(1, has_rows.shape[1]):
        expected[:, day] = (has_rows if has_rows[:, day - 1].any() else expected)[:, day - 1]
    absent = expected & ~has_rows
    for day, is_unusual in _recent(absent, expected):
        if is_unusual:
            yield "absent" if has_rows[:, day].any() else "no_session", day, absent[:, day]
        elif day == has_rows.shape[1] - 1:
            came_daily = has_rows[:, max(day - RECENT_SESSIONS, 0) : day].all(axis=1)
            yield "stopped", day, absent[:, day] & came_daily


def _cuts(problem: str, lacking: NDArray[np.float64]) -> Iterator[tuple[str, int, Flags]]:
    """``lacking`` is how many minutes of the session a valid day lacks at one of its ends."""
    is_valid = ~np.isnan(lacking)
    lacking = np.where(is_valid, lacking, 0).clip(min=0)
    earlier = lacking[:, : _first_recent(lacking)]
    habit = np.quantile(earlier, 0.95, axis=1, method="lower", keepdims=True)
    is_cut = lacking >= habit + _SPARE_MINUTES
    for day, is_unusual in _recent(is_cut, is_valid):
        # On a wild morning the exchange itself opens some stocks late.
        is_most = 2 * is_cut[:, day].sum() > is_valid[:, day].sum()
        if is_unusual and (is_most or problem == "ends_early"):
            yield problem, day, is_cut[:, day]


def _first_recent(cells: NDArray[np.generic]) -> int:
    """In a short history the earlier half of the sessions shows what is usual."""
    n_sessions: int = cells.shape[1]
    return max(n_sessions - RECENT_SESSIONS, (n_sessions + 1) // 2)


def _recent(is_hit: Flags, is_exposed: Flags) -> Iterator[tuple[int, bool]]:
    """Each recent session with a hit, and whether there are more than on nearly all before."""
    n_hit, n_exposed, first = is_hit.sum(axis=0), is_exposed.sum(axis=0), _first_recent(is_hit)
    usual = np.quantile((n_hit / n_exposed.clip(min=1))[:first], 0.9, method="lower")
    limit = n_exposed * (usual + _SPARE_SHARE) + 3 * np.sqrt(n_exposed * usual * (1 - usual))
    for day in range(first, len(n_hit)):
        if n_hit[day]:
            yield day, n_hit[day] > limit[day] and n_hit[day] >= min(2, n_exposed[day])


def days_accounted_for(db: Database, since: dt.date) -> "pl.DataFrame":
    """The stock-days that have rows, or whose removal was accepted."""
    return db.frame(
        f"""
        SELECT symbol, date, first_minute, last_minute FROM price_grid WHERE date >= $since
        UNION ALL BY NAME
        SELECT symbol, date FROM failed_days WHERE date >= $since AND reason <> 'missing'
        UNION ALL BY NAME
        FROM accepted_days {_HAS_NO_GRID} WHERE date >= $since
        """,
        since=since,
    )


def removed_days(db: Database) -> "pl.DataFrame":
    """The published valid days that are gone, or no longer valid."""
    return db.frame(f"SELECT DISTINCT symbol, date FROM deleted_days {_HAS_NO_GRID}")


def listed_removals(db: Database) -> "pl.DataFrame":
    """The days that earlier runs took away, and that are still gone."""
    return db.frame(
        f"SELECT symbol, date FROM missing_data {_HAS_NO_GRID} WHERE problem = 'removed'"
    )


def accept(db: Database, days: "pl.DataFrame") -> None:
    """The removal of these days is no longer a problem, and their absence will not become one."""
    db.insert("accepted_days", days)
    db.run(
        "DELETE FROM missing_data WHERE (symbol, date) IN (FROM days SELECT (symbol, date))",
        days=days,
    )


def _store_missing(db: Database, found: "pl.DataFrame", oldest: dt.date) -> None:
    """Replace the table's rows. Those of removed days stay until healed, or before ``oldest``."""
    rows = db.frame(
        f"""
        FROM (
            FROM missing_data {_HAS_NO_GRID} WHERE problem = 'removed' AND since >= $oldest
            UNION ALL BY NAME FROM found
        )
        QUALIFY row_number() OVER (
            PARTITION BY symbol, date ORDER BY problem <> 'removed', since, problem
        ) = 1
        """,
        found=found,
        oldest=oldest,
    )
    db.run("DELETE FROM missing_data")
    db.insert("missing_data", rows)
    db.run("DELETE FROM accepted_days WHERE date < $oldest", oldest=oldest)


def read_missing(db: Database) -> list[dict[str, Any]]:
    """A row for each problem, with its ``dates``, its ``symbols`` and its ``n_days``."""
    if "missing_data" not in db.table_names():
        return []  # published by a release without it
    return db.frame(
        """
        SELECT
            problem,
            list(DISTINCT date ORDER BY date) AS dates,
            list(DISTINCT symbol ORDER BY symbol) AS symbols,
            count(*) AS n_days
        FROM missing_data GROUP BY problem ORDER BY problem DESC
        """
    ).to_dicts()


def missing_sentence(row: Mapping[str, Any]) -> str:
    """``row`` has a ``problem``, with its ``dates``, its ``symbols`` and its ``n_days``."""
    dates, symbols = [str(date) for date in row["dates"]], row["symbols"]
    span = f"{len(dates):,} sessions from {dates[0]} to {dates[-1]}"
    return _SENTENCES[row["problem"]].format(
        first=dates[0],
        last=dates[-1],
        days=count(row["n_days"], "valid stock-day"),
        dates=span if len(dates) > 10 else ", ".join(dates),
        stocks=f"{count(len(symbols), 'stock')} ({some_of(symbols, 5)})",
    )
