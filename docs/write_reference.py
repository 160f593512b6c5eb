"""Write docs/reference from the code: `make docs`."""

import inspect
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import click
from pydantic import BaseModel

import volbreak
from volbreak import figures
from volbreak.cli import main
from volbreak.readers.options import ReadingOptions
from volbreak.settings import DayLimits, Settings, Source, TickRules
from volbreak.warehouse.connection import open_in_memory, packaged_sql
from volbreak.warehouse.schema import comments, migrate
from volbreak.warehouse.tables import PUBLISHED_TABLES

FOLDER = Path(__file__).with_name("reference")
MARK = "<!-- `make docs` writes this page from the code. -->"


def pages() -> dict[str, str]:
    """Each page's text, by its file name."""
    writers = (commands, settings, python, tables)
    return {f"{write.__name__}.md": "\n\n".join([MARK, *write()]) + "\n" for write in writers}


def commands() -> Iterator[str]:
    root = click.Context(main, info_name="volbreak")
    yield from ("# Commands", _help(main))
    described: dict[str, str] = {}
    for name in main.list_commands(root):
        command = main.get_command(root, name)
        context = click.Context(command, info_name=name, parent=root)
        usage = " ".join(command.collect_usage_pieces(context))
        yield from (f"## {name}", f"`volbreak {name} {usage}`", _help(command))
        options = [flag for flag in command.params if isinstance(flag, click.Option)]
        shared = [flag for flag in options if flag.help == described.get(flag.opts[0])]
        own = filter(None, (f.get_help_record(context) for f in options if f not in shared))
        yield _table(("Flag", "Meaning"), ((f"`{flag}`", text) for flag, text in own))
        if shared:
            names = ", ".join(f"`{flag.opts[0]}`" for flag in shared)
            yield f"As for [`run`](#run): {names}."
        if name == "run":
            described = {flag.opts[0]: flag.help for flag in options if flag.name != "home"}


def _help(command: click.Command) -> str:
    """Click keeps a paragraph that starts with a backspace as it is. Those are the examples."""
    paragraphs = inspect.cleandoc(command.help).split("\n\n")
    return "\n\n".join(
        f"```sh\n{inspect.cleandoc(text[1:])}\n```" if text.startswith("\b") else text
        for text in paragraphs
    )


def settings() -> Iterator[str]:
    yield "# Settings"
    yield "[Settings](../settings.md) says where they are kept, and which of two wins."
    yield _fields(Settings, without=("checks", "ticks", "reading", "sources"))
    yield from ("## Checks", "In `[checks]`. See [which days count](../grid.md#which-days-count).")
    yield _fields(DayLimits, "checks.")
    yield from ("## Ticks", "In `[ticks]`. They apply to trades.", _fields(TickRules, "ticks."))
    yield "## Reading options"
    yield "In `[reading]` or in a `[[sources]]` entry. What is left out is taken from the file."
    yield _fields(ReadingOptions)
    yield from ("## Sources", "Each `[[sources]]` entry has these, and any reading options.")
    yield _fields(Source, without=list(ReadingOptions.model_fields))


def _fields(model: type[BaseModel], prefix: str = "", without: Sequence[str] = ()) -> str:
    commands = (main.get_command(click.Context(main), name) for name in ("run", "serve"))
    flags = {flag.name: f"`{flag.opts[0]}`" for command in commands for flag in command.params}
    rows = (
        (
            f"`{prefix}{name}`",
            flags.get(prefix + name, ""),
            "none" if f.is_required() or f.default in (None, ()) else f"`{json.dumps(f.default)}`",
            f.description,
        )
        for name, f in model.model_fields.items()
        if name not in without
    )
    return _table(("Setting", "Flag", "Default", "Meaning"), rows)


def python() -> Iterator[str]:
    yield from ("# Python", "These names are public. [Python](../python.md) shows them at work.")
    for module in (volbreak, figures):
        own = (n for n, v in vars(module).items() if inspect.getmodule(v) is module and n[0] != "_")
        for name in getattr(module, "__all__", None) or own:
            value = getattr(module, name)
            yield f"## {module.__name__}.{name}"
            if inspect.isfunction(value):
                signature = inspect.signature(value)
                plain = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
                yield f"`{name}{inspect.Signature(plain)}`"
            yield from _docstring(inspect.getdoc(value))


def _docstring(text: str) -> Iterator[str]:
    """A docstring in NumPy's style, as Markdown."""
    text = re.sub(r"\.\. (?=\[\d\])|(?<=\[\d\])_", "", text).replace("``", "`")
    summary, *sections = re.split(r"\n*^(\w[\w ]*)\n-{3,}\n", text, flags=re.M)
    yield summary
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        if ">>>" in body:
            prose, prompt, code = body.partition(">>>")
            yield f"{prose}```pycon\n{prompt}{code}\n```"
        elif title in ("Notes", "References", "See Also"):
            yield re.sub(r"(?m)^ +", "", body)
        else:
            entries = (entry.partition("\n") for entry in re.split(r"\n(?=\S)", body))
            yield "\n".join(f"- `{name}`: {' '.join(what.split())}" for name, _, what in entries)


def tables() -> Iterator[str]:
    yield from ("# Tables", "[Querying the results](../tables.md) says how to open them.")
    yield "## Ready-made queries"
    yield "Each is also a view in `results.duckdb`."
    questions = (
        (f"`{name}`", re.match(r"(-- .*\n)+", sql)[0].replace("-- ", ""))
        for name, sql in packaged_sql("queries").items()
    )
    yield _table(("Name", "Answers"), questions)
    with open_in_memory() as db:
        migrate(db, Path())
        described = comments(db)
        for table in (*PUBLISHED_TABLES, "price_grid", "raw_prices"):
            if described[table, None].startswith("Internal"):
                continue
            columns = db.rows(
                "SELECT '`' || column_name || '`', data_type, comment FROM duckdb_columns() "
                "WHERE table_name = $table AND comment NOT LIKE 'Internal%' ORDER BY column_index",
                table=table,
            )
            yield from (f"## `{table}`", described[table, None])
            yield _table(("Column", "Type", "Meaning"), columns)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(c.split()).replace("|", r"\|") for c in cells) + " |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


if __name__ == "__main__":
    for file, text in pages().items():
        (FOLDER / file).write_text(text, encoding="utf-8")
