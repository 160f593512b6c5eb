"""Imports run one way, and the public surface is the one that was promised."""

import ast
from pathlib import Path

import pytest

import volbreak

ROOT = Path(__file__).parents[1]
LIBRARY = ROOT / "src" / "volbreak"


def imports_of(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize(
    ("module", "importers"),
    [
        ("prefect", {"flows", "tasks", "orchestration"}),
        ("duckdb", {"warehouse"}),
        ("volbreak.cli", {"cli", "__main__.py"}),
        ("volbreak.flows", {"cli", "flows"}),
        ("volbreak.tasks", {"flows", "tasks"}),
        ("volbreak.orchestration", {"cli", "flows", "orchestration"}),
        (
            "volbreak.pipeline",
            {"cli", "flows", "tasks", "orchestration", "pipeline", "study", "api.py"},
        ),
    ],
)
def test_who_may_import_what(module, importers):
    found = {
        path.relative_to(LIBRARY if folder == LIBRARY else ROOT).parts[0]
        for folder in (LIBRARY, ROOT / "flows", ROOT / "tasks")
        for path, name in imports_of(folder)
        if f"{name}.".startswith(f"{module}.")
    }
    assert found
    assert found <= importers


def test_the_statistics_stand_alone():
    ours = {name.split(".")[1] for _, name in imports_of(LIBRARY / "stats") if "volbreak" in name}
    assert ours == {"stats", "errors"}


def test_the_public_names():
    assert {name for name in volbreak.__all__ if getattr(volbreak, name)} == {
        *("detect", "segment", "read_grids", "Detection", "ChangePoint"),
        *("find_changes", "Results"),
        *("VolbreakError", "RefusedFileError", "SettingsError", "UntestableError"),
    }
