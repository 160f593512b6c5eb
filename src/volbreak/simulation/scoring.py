"""How the changes, events and scopes that were found compare with those that were planted."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from volbreak.calendars.calendar import load_calendar
from volbreak.grids.resample import as_matrix
from volbreak.simulation.changes import DRIFT_SESSIONS
from volbreak.stats.analysis import segment
from volbreak.wording.phrases import count

# A sixth of the shortest planted regime, so that one found change cannot match two planted ones.
_NEAR = 20

Lines = list[tuple[str, str]]


@dataclass(frozen=True)
class Score:
    """``errors`` are in sessions: from each planted change that was found to the nearest found."""

    n_planted: int
    n_reported: int
    errors: pl.Series
    n_covered: int
    n_unchanged: int
    n_unchanged_flagged: int

    def lines(self) -> list[tuple[str, str]]:
        n_found = len(self.errors)
        found = f"{count(self.n_planted, 'change')}, {n_found:,} found within {_NEAR} sessions"
        lines = [("Planted", found)]
        if n_found:
            median, most = (self.errors.quantile(share) for share in (0.5, 0.9))
            lines.append(
                (
                    "Accuracy",
                    f"half within {median:.0f} sessions, nine in ten within {most:.0f}; "
                    f"{self.n_covered:,} lie in their 95% interval",
                )
            )
        false_alarms = (
            f"{self.n_reported - n_found:,} of {count(self.n_reported, 'reported change')} match "
            f"none; {self.n_unchanged_flagged:,} of {count(self.n_unchanged, 'stock')} without a "
            "change flagged"
        )
        return [*lines, ("False", false_alarms)]


def score(truth: pl.DataFrame, change_points: pl.DataFrame) -> Score:
    nearest = _nearest_found(truth, change_points, "symbol")
    unchanged = truth.filter(pl.col("change_date").is_null())
    return Score(
        n_planted=truth.height - unchanged.height,
        n_reported=change_points.height,
        errors=nearest["error"],
        n_covered=nearest.filter(pl.col("change_date").is_between("date_low", "date_high")).height,
        n_unchanged=unchanged.height,
        n_unchanged_flagged=unchanged.join(change_points, on="symbol", how="semi").height,
    )


def _nearest_found(planted: pl.DataFrame, found: pl.DataFrame, key: str) -> pl.DataFrame:
    """Each planted change with the nearest found one of the same ``key``, if that is near.

    A drift has no one date, so any date within it is exact.
    """
    numbers = load_calendar().sessions.select(change_date="date", session=pl.int_range(pl.len()))
    distance = (pl.col("session") - pl.col("session_found")).abs()
    is_drift = pl.col("course") == "drift" if "course" in planted else pl.lit(False)
    error = pl.when(is_drift & (distance <= DRIFT_SESSIONS / 2)).then(0).otherwise(distance)
    return (
        planted.join(numbers, on="change_date")
        .join(found.join(numbers, on="change_date"), on=key, suffix="_found")
        .with_columns(error=error)
        .filter(pl.col("error") <= _NEAR)
        .sort("error", "session_found")
        .unique([key, "change_date"], keep="first")
    )


def paper_changes(grids: pl.DataFrame) -> pl.DataFrame:
    """What the paper's method finds in these grids, with the columns that `score` needs."""
    rows = []
    for (symbol,), days in grids.sort("symbol", "date").group_by("symbol", maintain_order=True):
        prices = as_matrix(days["prices"])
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
        ("Recall", f"planted, and found within {_NEAR} sessions"),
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
    """How many ``planted`` events are among ``events``, and how often the labels are right."""
    n_found = _nearest_found(planted, events, "group_name").height
    matched = _nearest_found(truth, changes, "symbol")
    found = f"of the {count(matched.height, 'change')} that the scan found"
    return [
        (
            "Events",
            f"{n_found} of {planted.height} planted market events found under the right group, "
            f"and {count(events.height - n_found, 'other')}",
        ),
        *(
            (
                name.title(),
                f"right for {(matched[name] == matched[name + '_found']).sum():,} {found}",
            )
            for name in ("scope", "course")
        ),
    ]
