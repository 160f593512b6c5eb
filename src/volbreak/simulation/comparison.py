"""Both methods, the market events and the scopes, scored on a market with a common factor."""

from collections.abc import Mapping

import polars as pl

from volbreak.simulation.scoring import NEAR, Score, nearest_found, score
from volbreak.stats.analysis import segment
from volbreak.wording.phrases import count

Lines = list[tuple[str, str]]


def paper_changes(grids: pl.DataFrame) -> pl.DataFrame:
    """What the paper's method finds in these grids, with the columns that `score` needs."""
    rows = []
    for (symbol,), days in grids.sort("symbol", "date").group_by("symbol", maintain_order=True):
        prices = days["prices"].explode().to_numpy().reshape(days.height, -1)
        for change in segment(prices, intervals=True):
            ends = change.n_before, change.n_before_low, change.n_before_high
            rows.append((symbol, *(days["date"][(n or 1) - 1] for n in ends)))
    dates = dict.fromkeys(("change_date", "date_low", "date_high"), pl.Date)
    return pl.DataFrame(rows, {"symbol": pl.String, **dates}, orient="row")


def methods_side_by_side(truth: pl.DataFrame, found: Mapping[str, pl.DataFrame]) -> Lines:
    """A small table, with a column for each method's changes in ``found``."""
    scopes = truth["scope"].drop_nulls()
    n_market, n_own = (int((scopes == scope).sum()) for scope in ("market", "own"))
    planted = (
        f"{count(len(scopes), 'change')}: {n_market:,} with the market, "
        f"{len(scopes) - n_market - n_own:,} with a group, {n_own:,} stocks' own"
    )
    rows = [
        ("Method", ""),
        ("Recall", f"planted, and found within {NEAR} sessions"),
        ("Right", "reported, and matching a planted one"),
        ("Dates", "sessions off, for nine in ten"),
        ("", "inside their 95% interval"),
    ]
    columns = [[method, *_column(score(truth, changes))] for method, changes in found.items()]
    return [
        ("Planted", planted),
        *(
            (label, f"{meaning:<38}" + "".join(f"{cell:>17}" for cell in cells))
            for (label, meaning), *cells in zip(rows, *columns, strict=True)
        ),
    ]


def _column(result: Score) -> list[str]:
    n_found = len(result.errors)
    return [
        _share(n_found, result.n_planted),
        _share(n_found, result.n_reported),
        f"at most {result.errors.quantile(0.9):.0f}" if n_found else "",
        _share(result.n_covered, n_found),
    ]


def _share(part: int, whole: int) -> str:
    return f"{part:,}/{whole:,} {part / whole:4.0%}" if whole else ""


def market_lines(
    truth: pl.DataFrame, changes: pl.DataFrame, planted: pl.DataFrame, events: pl.DataFrame
) -> Lines:
    """How many ``planted`` events are among ``events``, and how often ``scope`` is right."""
    n_found = nearest_found(planted, events, "group_name").height
    matched = nearest_found(truth, changes, "symbol")
    n_right = (matched["scope"] == matched["scope_found"]).sum()
    return [
        (
            "Events",
            f"{n_found} of {planted.height} planted market events found under the right group, "
            f"and {count(events.height - n_found, 'other')}",
        ),
        (
            "Scope",
            f"right for {n_right:,} of the {count(matched.height, 'change')} that the scan found",
        ),
    ]
