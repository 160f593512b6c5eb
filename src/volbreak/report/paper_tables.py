"""The two tables that the paper gives for Tesla, for any stock, as text, Markdown or LaTeX."""

import datetime as dt
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import polars as pl

from volbreak.errors import UntestableError
from volbreak.stats.analysis import detect, segment
from volbreak.wording.phrases import count, day, printable

_TESTS = {
    "Shape of volatility": ("shape", "shape_n_before"),
    "Total volatility": ("total", "total_n_before"),
    "Global": ("global", "pooled_n_before"),
}
_KINDS = {"shape": "Shape", "total": "Total", "both": "Shape and total"}
_DATES = "A date is the last day before the change."
_LATEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


@dataclass(frozen=True)
class _PaperTable:
    """``rows`` start with the header. ``sides`` has an ``l`` or an ``r`` for each column."""

    caption: str
    sides: str
    rows: list[list[str]]

    def aligned(self) -> list[list[str]]:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        pads = [str.ljust if side == "l" else str.rjust for side in self.sides]
        return [
            [pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)]
            for row in self.rows
        ]


@dataclass(frozen=True)
class _Format:
    """How a format writes a table, users' text, the estimator and a power of ten."""

    write: Callable[[_PaperTable], str]
    escape: Callable[[str], str]
    theta: str
    power: str

    def p_value(self, log10_p: float) -> str:
        if log10_p >= -3:
            return f"{10**log10_p:.4f}"
        digits, _, power = f"{Decimal(10) ** Decimal(log10_p):.1e}".partition("e")
        return self.power % (digits, power)


def paper_tables(
    symbol: str, grids: pl.DataFrame, settings: Mapping[str, Any], format_name: str | None
) -> str:
    """The three tests on the whole history, and the changes that binary segmentation finds."""
    style = _FORMATS[format_name or "text"]
    dates, prices = _tested_days(grids, settings)
    options = {name: settings[name] for name in ("alpha", "explained_variance")}
    found = detect(prices, **options)
    tests = [["Test", "p-value", style.theta, "Date of change"]]
    for label, (test, estimate) in _TESTS.items():
        n_before, p = getattr(found, estimate), style.p_value(getattr(found, f"{test}_log10_p"))
        tests.append([label, p, f"{n_before / len(dates):.3f}", day(dates[n_before - 1])])
    changes = [
        [style.p_value(change.global_log10_p), day(dates[change.n_before - 1]), _KINDS[change.kind]]
        for change in segment(prices, min_days=settings["min_days"], **options)
    ]

    name = style.escape(printable(symbol))
    history = f"{len(dates):,} days from {day(dates[0])} to {day(dates[-1])}"
    search = f"at level {settings['alpha']:g}, on spans of at least {settings['min_days']} days"
    tables = (
        _PaperTable(f"Test results for {name}: {history}. {_DATES}", "lrrr", tests),
        _PaperTable(
            f"Binary segmentation for {name}, {search}. {_DATES}",
            "rrl",
            [["p-value", "Date of change", "What changed"], *(changes or [["", "", "Nothing"]])],
        ),
    )
    return "\n\n".join(map(style.write, tables))


def _tested_days(
    grids: pl.DataFrame, settings: Mapping[str, Any]
) -> tuple[list[dt.date], list[list[float]]]:
    since, until = (
        dt.date.fromisoformat(str(settings[name] or unlimited))
        for name, unlimited in (("since", dt.date.min), ("until", dt.date.max))
    )
    days = grids.filter(pl.col("date").is_between(since, until)).sort("date")
    if days.height < settings["min_days"]:
        raise UntestableError(
            f"It has {count(days.height, 'valid day')}, and --min-days is {settings['min_days']}."
        )
    return days["date"].to_list(), days["prices"].to_list()


def _text(table: _PaperTable) -> str:
    header, *rows = table.aligned()
    lines = (header, ["-" * len(cell) for cell in header], *rows)
    caption = textwrap.fill(table.caption, 80)
    return "\n".join([caption, "", *("  ".join(line).rstrip() for line in lines)])


def _markdown(table: _PaperTable) -> str:
    header, *rows = table.aligned()
    rule = [
        "-" * (len(cell) - 1) + (":" if side == "r" else "-")
        for cell, side in zip(header, table.sides, strict=True)
    ]
    lines = (f"| {' | '.join(line)} |" for line in (header, rule, *rows))
    return "\n".join([table.caption, "", *lines])


def _latex(table: _PaperTable) -> str:
    header, *rows = (f"    {' & '.join(row)} \\\\" for row in table.aligned())
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            r"  \centering",
            rf"  \caption{{{table.caption}}}",
            rf"  \begin{{tabular}}{{{table.sides}}}",
            *(r"    \toprule", header, r"    \midrule", *rows, r"    \bottomrule"),
            r"  \end{tabular}",
            r"\end{table}",
        ]
    )


def _escape_markdown(text: str) -> str:
    # Markdown lets any ASCII punctuation be escaped, whether or not it means something there.
    return re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", text)


_FORMATS = {
    "text": _Format(_text, str, "theta", "%se%s"),
    "markdown": _Format(_markdown, _escape_markdown, "θ̂", "%s×10<sup>%s</sup>"),
    "latex": _Format(
        _latex, lambda text: text.translate(_LATEX_ESCAPES), r"$\hat\theta$", r"$%s\times10^{%s}$"
    ),
}
