"""How the changes that were found compare with those that were planted."""

from dataclasses import dataclass

import polars as pl

from volbreak.calendars.calendar import load_calendar
from volbreak.wording.phrases import count

# A sixth of the shortest planted regime, so that one found change cannot match two planted ones.
NEAR = 20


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
        found = f"{count(self.n_planted, 'change')}, {n_found:,} found within {NEAR} sessions"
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
    nearest = nearest_found(truth, change_points, "symbol")
    unchanged = truth.filter(pl.col("change_date").is_null())
    return Score(
        n_planted=truth.height - unchanged.height,
        n_reported=change_points.height,
        errors=nearest["error"],
        n_covered=nearest.filter(pl.col("change_date").is_between("date_low", "date_high")).height,
        n_unchanged=unchanged.height,
        n_unchanged_flagged=unchanged.join(change_points, on="symbol", how="semi").height,
    )


def nearest_found(planted: pl.DataFrame, found: pl.DataFrame, key: str) -> pl.DataFrame:
    """Each planted change with the nearest found one of the same ``key``, if that is near."""
    numbers = load_calendar().sessions.select(change_date="date", session=pl.int_range(pl.len()))
    return (
        planted.join(numbers, on="change_date")
        .join(found.join(numbers, on="change_date"), on=key, suffix="_found")
        .with_columns(error=(pl.col("session") - pl.col("session_found")).abs())
        .filter(pl.col("error") <= NEAR)
        .sort("error", "session_found")
        .unique([key, "change_date"], keep="first")
    )
