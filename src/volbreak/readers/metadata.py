"""How a file was read."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["bars", "trades", "marks"]
Stamp = Literal["start", "end"]
StampBasis = Literal["flag", "layout", "inferred", "assumed"]
SymbolSource = Literal["column", "flag", "path"]


@dataclass(frozen=True)
class Reading:
    """How one file was read, as its layout, its rows or the user's flags decided.

    ``marks`` are prices on a regular clock; ``trades`` come at any time and need cleaning.
    ``stamp`` says which end of a bar its time names. ``notes`` are sentences for the user.
    """

    format: str
    kind: Kind
    timezone: str
    stamp: Stamp | None
    stamp_basis: StampBasis | None
    bar_seconds: int
    symbol_from: SymbolSource
    rows_read: int
    notes: tuple[str, ...] = ()
