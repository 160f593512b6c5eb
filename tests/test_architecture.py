"""Imports run one way, and the public surface is the one that was promised."""

import ast
import re
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import volbreak

ROOT = Path(__file__).parents[1]
LIBRARY = ROOT / "src" / "volbreak"


@cache
def imports_of(folder):
    return list(_imports_of(folder))


def _imports_of(folder):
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
        ("volbreak.flows", {"cli", "flows", "api.py"}),
        ("volbreak.tasks", {"flows", "tasks"}),
        ("volbreak.orchestration", {"cli", "flows", "orchestration"}),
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


# From the top down. A part imports only from parts in later rows.
LAYERS = [
    ("__main__", "__init__"),
    ("cli",),
    ("figures",),
    ("api",),
    ("flows",),
    ("tasks",),
    ("orchestration",),
    ("pipeline", "comparison"),
    ("report", "notify", "simulation"),
    ("publish",),
    ("forecasts",),
    ("analysis", "news", "export"),
    ("pooling", "feed"),
    ("grids",),
    ("ingest",),
    ("run", "sources"),
    ("warehouse", "settings"),
    ("readers",),
    ("calendars", "stats"),
    ("utils",),
    ("errors", "home", "wording"),
]


def test_imports_run_one_way():
    depth = {part: number for number, layer in enumerate(LAYERS) for part in layer}
    upward = set()
    for folder in (LIBRARY, ROOT / "flows", ROOT / "tasks"):
        for path, name in imports_of(folder):
            part = Path(path.relative_to(LIBRARY if folder == LIBRARY else ROOT).parts[0]).stem
            package, imported, *_ = f"{name}.".split(".")
            if package == "volbreak" and imported != part and depth[imported] <= depth[part]:
                upward.add((str(path.relative_to(ROOT)), name))
    assert upward == set()


def test_the_architecture_page_names_functions_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    steps = re.findall(r"^\|[^|]*\| (`[^|]+`) \| (`[^|]+\.py`) \|", page, re.M)
    assert len(steps) > 10
    for functions, files in steps:
        code = "".join((LIBRARY / file).read_text("utf-8") for file in re.findall("`(.+?)`", files))
        for function in re.findall(r"(\w+)`", functions):
            assert f"def {function}(" in code, function


def test_the_statistics_stand_alone():
    ours = {name.split(".")[1] for _, name in imports_of(LIBRARY / "stats") if "volbreak" in name}
    assert ours == {"stats", "errors"}


def test_the_public_names():
    assert {name for name in volbreak.__all__ if getattr(volbreak, name)} == {
        *("detect", "segment", "scan", "read_grids", "Detection", "ChangePoint"),
        *("find_changes", "Results", "forecast", "Forecast", "backtest", "compare"),
        *("VolbreakError", "RefusedFileError", "SettingsError", "UntestableError"),
    }


def source_files():
    for folder in (LIBRARY, ROOT / "flows", ROOT / "tasks"):
        for path in folder.rglob("*.py"):
            parts = path.relative_to(LIBRARY if folder == LIBRARY else ROOT).with_suffix("").parts
            yield path, ".".join(("volbreak", *parts)).removesuffix(".__init__")


def test_no_modules_import_each_other():
    """Also not by way of others, inside a function, or only for their types."""
    modules = dict(source_files())
    known, imported = set(modules.values()), defaultdict(set)
    for folder in (LIBRARY, ROOT / "flows", ROOT / "tasks"):
        for path, name in imports_of(folder):
            module = name if name in known else name.rpartition(".")[0]
            if module in known and module != modules[path]:
                imported[modules[path]].add(module)
    assert len(list(TopologicalSorter(imported).static_order())) > 100  # a cycle raises, by name


def test_no_library_is_patched():
    patching = re.compile(r"sys\.modules(\[|\.(update|pop|setdefault))|unittest\.mock|monkeypatch")
    assert [name for path, name in source_files() if patching.search(path.read_text("utf-8"))] == []
