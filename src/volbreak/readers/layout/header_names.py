"""The names in a header, and where each stands."""

from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.layout.roles import (
    CLOCK_PART_NAMES,
    DATE_NAMES,
    NAMES,
    PART_ROLES,
    TIME_NAMES,
    plain_name,
)

PRICE_NAMES = frozenset(f"{NAMES['close']} {NAMES['price']}".split())
# What pandas calls an index that has no name.
INDEX_NAMES = ("", "index", "unnamed0", "indexlevel0")

_INITIALS = {"t": "time", "o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}


class HeaderNames:
    """A header's names in the form in which they are compared, as ``spelled`` and in ``plain``.

    The two differ where ``o`` and ``c`` are the initials of a bar's fields.
    """

    def __init__(self, cells: list[str]) -> None:
        self.cells = cells
        self.spelled = self.plain = [plain_name(cell) for cell in cells]
        if {"o", "c"} <= set(self.plain):
            self.plain = [_INITIALS.get(name, name) for name in self.plain]

    def places(self, name: str) -> list[int]:
        """Where a name stands: as it is spelled, or failing that in any case and spacing."""
        exact = [place for place, cell in enumerate(self.cells) if cell == name]
        plain = plain_name(name) or None
        return exact or [place for place, own in enumerate(self.plain) if own == plain]

    def place(self, name: str | int) -> int:
        """Where the column is that ``--columns`` names or numbers."""
        if isinstance(name, int) and name < len(self.cells):
            return name
        places = self.places(name) if isinstance(name, str) else []
        if len(places) > 1:
            raise UnreadableError(
                f"{len(places)} columns are named {shown(self.cells[places[0]])}. Choose one by "
                f"its number with --columns, as in close={places[0] + 1}."
            )
        if not places:
            raise UnreadableError(
                f"it has no column {shown(name) if isinstance(name, str) else name + 1}, which "
                f"--columns names. It has {', '.join(map(shown, self.cells[:12]))}."
            )
        return places[0]

    def clock_parts(self) -> dict[str, int]:
        """The columns of the hour, the minute and any finer parts; none without the first two."""
        parts = {}
        for role, names in CLOCK_PART_NAMES.items():
            place = next((p for p, name in enumerate(self.plain) if name in names), None)
            if place is None:
                break
            parts[role] = place
        return parts if len(parts) > 1 else {}

    def date_parts(self) -> dict[str, int]:
        parts = {role: self.plain.index(role) for role in PART_ROLES["date"] if role in self.plain}
        return parts if len(parts) == 3 else {}

    def time_places(self) -> list[int]:
        named = [place for place, name in enumerate(self.plain) if name in DATE_NAMES + TIME_NAMES]
        if named or (named := list(self.clock_parts().values())):
            return named
        if "price" in self.plain and "close" in self.plain:  # yfinance
            return [self.plain.index("price")]
        return [p for p, name in enumerate(self.plain) if name in INDEX_NAMES and (name or p == 0)]

    def has_time_and_price(self) -> bool:
        return not PRICE_NAMES.isdisjoint(self.plain) and bool(self.time_places())
