"""The forecast of the next session: the tables ``forecasts`` and ``forecast_summary``."""

import datetime as dt
from functools import partial

import polars as pl

from volbreak.calendars.calendar import Calendar
from volbreak.forecasts.model import MAX_AGE_SESSIONS, SessionModel, stored_days
from volbreak.grids.resample import as_matrix
from volbreak.run.state import Run
from volbreak.stats.forecasting import Forecasts
from volbreak.warehouse.connection import Database
from volbreak.wording.phrases import some_of


def store_forecasts(run: Run) -> None:
    """Give each stock's stored forecast the next session's hours and kinds, or else a reason."""
    db, settings, calendar = run.db, run.settings, run.context.calendar
    stocks = db.frame(
        "SELECT symbol, stock_forecasts.* EXCLUDE (symbol) "
        "FROM stock_summary LEFT JOIN stock_forecasts USING (symbol) ORDER BY symbol"
    )
    summary = stocks.select("symbol", "as_of", reason=pl.lit("No valid day in the tested window."))
    db.run("DELETE FROM forecasts")
    if stocks["as_of"].count():
        sessions, last_date = calendar.sessions["date"], _last_date(db, settings.until)
        number = int(sessions.search_sorted(last_date, side="right"))
        date, oldest = sessions[number], sessions[max(number - MAX_AGE_SESSIONS, 0)]
        summary = summary.with_columns(
            reason=pl.when(pl.col("as_of") < oldest)
            .then(pl.lit(_why_too_old(calendar, number)))
            .when(pl.col("as_of").is_null())
            .then("reason")
        )
        if (current := stocks.filter(pl.col("as_of") >= oldest)).height:
            window = settings.since or dt.date.min, last_date
            model = SessionModel(db, partial(stored_days, db), calendar, settings.minutes, window)
            profiles, bands = (as_matrix(current[name]) for name in ("profile", "band"))
            plain = Forecasts(profiles * current["volatility"].to_numpy()[:, None] ** 2, bands)
            days, intervals = model.forecast(current.select("symbol", date=date), plain)
            intervals = intervals.with_columns(as_of=current["as_of"].gather(intervals["row"]))
            db.insert("forecasts", intervals.drop("row", "position", "part"))
            summary = summary.join(days.drop("row"), "symbol", "left")
    db.replace("forecast_summary", summary)


def _last_date(db: Database, until: dt.date | None) -> dt.date:
    """The last session that is past: the last valid one, or one left out, such as a half day.

    That needs half as many stocks, so that a few rows with a wrong date do not decide it.
    """
    last_date: dt.date = db.value(
        """
        WITH latest AS (
            SELECT as_of, count(*) AS n_stocks FROM stock_forecasts
            GROUP BY as_of ORDER BY as_of DESC LIMIT 1
        )
        SELECT max(date) FROM (
            SELECT as_of AS date FROM latest
            UNION ALL
            SELECT date FROM failed_days, latest WHERE date > as_of AND date <= $until
            GROUP BY date, n_stocks HAVING 2 * count(*) >= n_stocks
        )
        """,
        until=until or dt.date.max,
    )
    return last_date


def _why_too_old(calendar: Calendar, number: int) -> str:
    session = calendar.sessions.row(number, named=True)
    reason = f"No valid day in the {MAX_AGE_SESSIONS} sessions before {session['date']}."
    if (length := session["usual_minutes"]) != calendar.regular_minutes:
        reason += (
            f" {calendar.name} now trades {length} minutes a day, and such days are left out. "
            f"To forecast from them, use --session-minutes {length}."
        )
    return reason


def forecast_notes(db: Database) -> list[str]:
    """Notes on a market without any forecast, and on events that the forecasts cannot use."""
    [(date, reason)] = db.rows(
        "SELECT max(date), mode(reason) FILTER (as_of NOT NULL) FROM forecast_summary"
    )
    if date is None:
        return [f"No stock has a forecast. {reason}"] if reason else []
    # A label that occurs once is no schedule, and its end matters only if all have ended.
    ended = db.column(
        """
        SELECT if(label = '', 'unlabelled', label) || ' on ' || max(date) FROM events
        GROUP BY label
        HAVING max(session) < $date
            AND (count(DISTINCT date) > 1 OR (SELECT max(session) FROM events) < $date)
        ORDER BY count(*) DESC, label
        """,
        date=date,
    )
    notes = []
    if ended:
        notes.append(
            f"The dates in the events file have run out: {some_of(ended)}. Add the coming ones, or "
            "their days are forecast as ordinary ones."
        )
    known = "upper(symbol) IN (SELECT upper(symbol) FROM stock_summary)"
    if db.value(f"SELECT NOT bool_or({known}) FROM events WHERE symbol NOT NULL"):
        notes.append("No symbol in the events file is that of a stock, so those rows are not used.")
    return notes
