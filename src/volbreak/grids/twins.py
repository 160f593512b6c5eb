"""Symbols that may be one security: spelled alike, or with the same returns on the same days."""

from typing import NamedTuple

import polars as pl

from volbreak.warehouse.connection import Database, packaged_sql
from volbreak.wording.phrases import count

_MIN_SAME_DAYS = 2
JOINED_NOTE = (
    "read as one stock, as the symbols are spelled alike and their shared days are the same. To "
    "keep them apart, map each to itself in a symbol map."
)


class Twins(NamedTuple):
    """Two symbols with ``n_shared`` valid days, and the same returns on ``n_same`` of them."""

    old: str
    new: str
    n_shared: int
    n_same: int
    is_spelled_alike: bool

    @property
    def is_certain(self) -> bool:
        """The same rows under an unlike name may be a vendor's slip. One day may be cut off."""
        return self.is_spelled_alike and self.n_same >= max(_MIN_SAME_DAYS, self.n_shared - 1)

    def note(self) -> str:
        evidence = "are spelled alike, and " + ("move alike" if self.n_shared else "share no day")
        if self.n_same:
            shared = count(self.n_shared, "shared day")
            evidence = f"have the same returns on {self.n_same:,} of their {shared}"
        line = pl.DataFrame([(self.old, self.new)], orient="row").write_csv(include_header=False)
        return (
            f"{self.old} and {self.new} {evidence}. If they are one security, join them with the "
            f"line `{line.strip()},,` in a symbol map (--symbol-map)."
        )


def find_twins(db: Database, **tables: pl.DataFrame) -> list[Twins]:
    """Among ``price_grid`` and ``failed_days``, which may be given as frames."""
    return [Twins(*row) for row in db.rows(packaged_sql("summaries")["twin_stocks"], **tables)]


def certain_twins(twins: list[Twins], symbol_map: pl.DataFrame) -> dict[str, str]:
    """The new symbol of each that is to be joined. The user's symbol map has the last word."""
    mapped = {*symbol_map["ticker"], *symbol_map["symbol"]}
    return {pair.old: pair.new for pair in twins if pair.is_certain and pair.old not in mapped}
