"""Let the data choose the length of a regular session, once it is read and before it is gridded."""

from dataclasses import replace

import polars as pl

from volbreak.calendars.calendar import calendar_notes, commonest_length
from volbreak.calendars.selection import Selection
from volbreak.pipeline.run.context import Context


def with_session_length(
    context: Context, days: pl.DataFrame, *, in_home: bool = False
) -> tuple[Context, list[str]]:
    """``context`` with the ``session_minutes`` of most of ``days``, unless it has one; and notes.

    ``days`` has a row a date, with the ``n_stocks`` that have rows on it. Those in the tested
    window decide, if there are any.
    """
    settings = context.settings
    tested = Selection.between(settings.since, settings.until).apply(days)
    if settings.session_minutes is None:
        calendar = context.calendar
        length = commonest_length(calendar, tested) or commonest_length(calendar, days)
        context = replace(context, settings=settings.model_copy(update={"session_minutes": length}))
    return context, calendar_notes(context.calendar, tested, in_home=in_home)


def stocks_by_date(pieces: list[pl.DataFrame]) -> pl.DataFrame:
    """The ``days`` of some pieces."""
    schema = pl.Schema({"symbol": pl.String, "date": pl.Date})
    days = pl.concat([schema.to_frame(), *(part.select(*schema) for part in pieces)])
    return days.group_by("date").agg(n_stocks=pl.col("symbol").n_unique())
