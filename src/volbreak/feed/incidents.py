"""Feed changes that hit many stocks at once, and the notes on them and on conflicting rows."""

import datetime as dt

import polars as pl

from volbreak.wording.phrases import count


def incidents(changes: pl.DataFrame) -> pl.DataFrame:
    """A row for each ``incident`` of ``changes``, with its ``symbols``; the widest first.

    ``first_date`` and ``last_date`` are those of most stocks, ``earliest`` and ``latest`` of any.
    Where the stocks' details differ, ``detail`` is the commonest, and names a stock that it is of.
    """
    detail, symbol = pl.col("detail"), pl.col("symbol")
    commonest = detail.mode().sort().first()
    example = pl.format(
        "In {}, for example: {}", symbol.filter(detail == commonest).min(), commonest
    )
    return (
        changes.group_by("incident")
        .agg(
            pl.col("cause", "begins").first(),
            pl.col("first_date", "last_date", "ends").mode().sort().first(),
            detail=pl.when(detail.n_unique() > 1).then(example).otherwise(commonest),
            symbols=pl.col("symbol").unique().sort(),
            earliest=pl.col("first_date").min(),
            latest=pl.col("last_date").max(),
            last_start=pl.col("first_date").max(),
            first_end=pl.col("last_date").min(),
            any_ends=pl.col("ends").any(),
        )
        .sort(pl.col("symbols").list.len(), "last_date", "incident", descending=True)
    )


def feed_notes(changes: pl.DataFrame) -> list[tuple[str, list[str]]]:
    """A note for each incident, with the stocks that it hit."""
    notes = []
    for incident in incidents(changes).iter_rows(named=True):
        starts = _dates(incident["earliest"], incident["last_start"])
        start = f" from {starts}" if incident["begins"] else ""
        stop = f" until {_dates(incident['first_end'], incident['latest'])}" * incident["any_ends"]
        text = (
            f"the feed is different{start}{stop} ({incident['cause']}), so changes in volatility "
            f"found there are suspect. {incident['detail']}"
        )
        notes.append((text, incident["symbols"]))
    return notes


def _dates(first: dt.date, last: dt.date) -> str:
    return str(first) if first == last else f"between {first} and {last}"


def conflict_note(n_rows: int, limit: float) -> str:
    return (
        f"In {count(n_rows, 'case')}, two rows for one stock and time differ in price by more than "
        f"{100 * limit:g}%. The later row, or the later file, was kept. Unless it is a correction, "
        "two stocks may share a symbol or raw and adjusted prices be mixed: load only one of them."
    )


def twin_note(old: str, new: str, n_shared: int, n_same: int) -> str:
    """Two symbols share ``n_shared`` days, and have the same returns on ``n_same`` of them."""
    evidence = "are spelled alike, and " + ("move alike" if n_shared else "share no day")
    if n_same:
        evidence = f"have the same returns on {n_same:,} of their {count(n_shared, 'shared day')}"
    cells = ('"' + name.replace('"', '""') + '"' if "," in name else name for name in (old, new))
    return (
        f"{old} and {new} {evidence}. If they are one security, join them with the line "
        f"`{','.join(cells)},,` in a symbol map (--symbol-map)."
    )
