"""Keep a user's SQL from writing files. Opening the database read-only protects only that file.

DuckDB's own switch, ``enable_external_access``, would also stop a join with the user's CSV.
"""

from collections.abc import Iterator
from itertools import pairwise

import duckdb

from volbreak.errors import VolbreakError
from volbreak.warehouse.connection import Database, literal

_WRITING_KEYWORDS = {"ATTACH", "COPY", "DETACH", "EXPORT", "IMPORT", "INSTALL", "LOAD", "UPDATE"}
# This one runs the statements in a file, where they could not be checked.
_IMPORT_PRAGMA = "IMPORT_DATABASE"
# Settings that name a place to write to, or that would lift these limits.
_UNSAFE_SETTINGS = "director|log|profil|extension|secret|^allow|^lock_|external"


def refuse_writing(db: Database, sql: str) -> None:
    """Fail if ``sql`` holds a statement that writes, also inside EXPLAIN, PREPARE or WITH."""
    tokens = _tokens(sql)
    for position, token in enumerate(tokens):
        word = token.strip().upper()
        if word.strip('"') == _IMPORT_PRAGMA or (
            word in _WRITING_KEYWORDS and _starts_statement(db, tokens, position)
        ):
            raise VolbreakError(
                f"`volbreak sql` only reads, and does not run {word} statements. To export rows, "
                "add --parquet FILE, or add --csv or --json and redirect the output."
            )


def lock_settings(db: Database) -> None:
    """From now on, refuse the settings through which a query writes logs, profiles or secrets."""
    db.run("SET allow_persistent_secrets = false")
    harmless = db.column(
        "SELECT name FROM duckdb_settings() WHERE NOT regexp_matches(name, "
        f"{literal(_UNSAFE_SETTINGS)})"
    )
    db.run(f"SET allowed_configs = [{', '.join(map(literal, harmless))}]")
    db.run("SET lock_configuration = true")


def _tokens(sql: str) -> list[str]:
    """The tokens of ``sql`` without its comments. DuckDB gives their offsets in bytes."""
    text = sql.encode()
    starts = [*duckdb.tokenize(sql), (len(text), None)]
    return [
        text[start:end].decode()
        for (start, kind), (end, _) in pairwise(starts)
        if kind != duckdb.token_type.comment
    ]


def _starts_statement(db: Database, tokens: list[str], position: int) -> bool:
    """Most keywords can also be names, as in ``FROM load l``. Only a name can be put in quotes."""
    quoted = [*tokens[:position], '"name"', *tokens[position + 1 :]]
    statement = _statement(tokens[position:])
    return _parses(db, " ".join(statement)) and not _parses(db, " ".join(quoted))


def _statement(tokens: list[str]) -> Iterator[str]:
    """The tokens up to the end of the statement, or of the parentheses, that they start in."""
    depth = 0
    for token in tokens:
        depth += {"(": 1, ")": -1}.get(token.strip(), 0)
        if depth < 0 or token.strip() == ";":
            return
        yield token


def _parses(db: Database, sql: str) -> bool:
    try:
        db.connection.extract_statements(sql)
    except duckdb.ParserException:
        return False
    return True
