"""What a run did, gathered as it goes and told when it ends, and problems that outlast it."""

import json
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal

from volbreak.home import Home
from volbreak.utils.atomic import write_atomically
from volbreak.wording.phrases import count, first_of, labelled, listing, some_of

# The targets that lack the published results, and the removals that no run has told of yet.
Kept = Literal["not-exported", "untold"]
_MOST_LISTED = 10


@dataclass
class Summary:
    """The counts of one run. ``market`` is the row of ``market_summary``, once published.

    ``told_once`` has, for the refusal of a file, a hash that lasts until the file changes.
    """

    files: Counter[str] = field(default_factory=Counter)
    refused: list[str] = field(default_factory=list)
    told_once: dict[str, str] = field(default_factory=dict)
    notes: dict[str, list[str]] = field(default_factory=dict)
    n_rows_read: int = 0
    row_counts: Counter[str] = field(default_factory=Counter)
    n_days_built: int = 0
    days_left_out: Counter[str] = field(default_factory=Counter)
    checks: list[dict[str, Any]] = field(default_factory=list)
    n_stocks_tested: int = 0
    untested: Mapping[str, int] = field(default_factory=dict)
    market: Mapping[str, int] = field(default_factory=dict)
    n_suspect: int = 0
    n_market_events: int = 0
    events: Mapping[str, int] = field(default_factory=dict)
    news: list[str] = field(default_factory=list)
    health: list[str] = field(default_factory=list)
    removed: str = ""
    results: str = ""
    exported: list[str] = field(default_factory=list)
    not_exported: list[str] = field(default_factory=list)
    report: str = ""
    error: str = ""

    def note(self, text: str, about: str | None = None) -> None:
        """Add a remark. One that is made about many files or stocks is told once."""
        self.notes.setdefault(text, []).extend([about] if about else [])

    def sentences(self) -> list[str]:
        """The notes, each after the first few of the files or stocks that it is about."""
        return [
            f"{some_of([*dict.fromkeys(names)])}: {text}" if names else text
            for text, names in self.notes.items()
        ]

    def run_columns(self) -> dict[str, int]:
        """The counts that the table ``runs`` keeps."""
        return {
            "n_files_read": self.files["read"],
            "n_files_refused": len(self.refused),
            "n_rows_read": self.n_rows_read,
            "n_days_built": self.n_days_built,
            "n_stocks_tested": self.n_stocks_tested,
        }

    def lines(self) -> list[tuple[str, str]]:
        """The summary as labelled lines."""
        others = {k: n for k, n in self.files.items() if k != "read"} | {
            "refused": len(self.refused)
        }
        read = f"{count(self.files['read'], 'file')}, {count(self.n_rows_read, 'row')}"
        lines = [("Read", _with(read, others))]
        lines += _first_of("Refused", self.refused, "`volbreak status` and the table sources")
        if self.row_counts.total():
            lines.append(("Rows", listing(self.row_counts)))
        built = f"{count(self.n_days_built, 'stock-day')} built"
        lines.append(("Days", _with(built, self.days_left_out, "left out: ")))
        if self.market:
            tested = count(self.n_stocks_tested, "stock")
            lines.append(("Tested", _with(tested, self.untested, "without a result: ")))
            found = (
                f"{count(self.market['n_changes'], 'change')} in {self.market['n_rejected']:,} "
                f"of {count(self.market['n_tested'], 'testable stock')}"
            )
            lines.append(("Found", _with(found, self.events, "since the last run: ")))
        if self.n_suspect:
            suspect = f"{self.n_suspect:,} of those, which a change of feed would explain"
            lines.append(("Suspect", f"{suspect}: see `volbreak sql doubtful_changes`"))
        if self.n_market_events:
            events = count(self.n_market_events, "event")
            lines.append(("Market", f"{events}: see `volbreak sql market_events`"))
        lines += _first_of("News", self.news, "`volbreak news`")
        lines += [("Health", problem) for problem in self.health]
        lines += [("Note", sentence) for sentence in self.sentences()]
        if self.results:
            lines.append(("Results", self.results))
        lines += [("Export", text) for text in self.exported + self.not_exported]
        if self.report:
            lines.append(("Report", self.report))
        if self.error:
            lines.append(("Failed", self.error))
        return lines

    def as_markdown(self) -> str:
        """The summary as a code block, in which file names and symbols stay text."""
        return "".join(f"    {line}\n" for line in str(self).splitlines())

    def __str__(self) -> str:
        return labelled(self.lines())


def _first_of(label: str, texts: list[str], where_all_are: str) -> list[tuple[str, str]]:
    return [(label, text) for text in first_of(texts, _MOST_LISTED, f": see {where_all_are}")]


def _with(main: str, counts: Mapping[str, int], label: str = "") -> str:
    return f"{main} ({label}{listing(counts)})" if any(counts.values()) else main


def keep(home: Home, kind: Kept, problems: dict[str, str]) -> None:
    """Replace what ``kept`` gives."""
    if problems != kept(home, kind):
        with suppress(OSError):  # a read-only home can still be exported
            write_atomically(home.root / f".{kind}.json", json.dumps(problems, indent=1))


def kept(home: Home, kind: Kept) -> dict[str, str]:
    """Problems that outlast a killed run, by name. They are read while the warehouse is locked."""
    try:
        return dict(json.loads((home.root / f".{kind}.json").read_bytes()))
    except (OSError, ValueError):
        return {}
