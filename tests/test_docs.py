"""The manual keeps in step with the code."""

import re
import runpy
from pathlib import Path

import pytest

from volbreak.settings import load_settings
from volbreak.warehouse.schema import open_empty_warehouse

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_the_reference_is_the_codes():
    pages = runpy.run_path(str(ROOT / "docs" / "write_reference.py"))["pages"]()
    assert "| `volatility_ratio` | DOUBLE |" in pages["tables.md"]
    assert '| `method` | `--method` | `"paper"` |' in pages["settings.md"]
    assert "| `checks.max_jump` |  | `0.35` |" in pages["settings.md"]
    assert "| `--allow-shrink` |" in pages["commands.md"]
    assert "## volbreak.figures.heat_map" in pages["python.md"]
    for name, page in pages.items():
        assert text_of(f"reference/{name}") == page, "run `make docs`"


def test_the_example_queries_run():
    examples = [
        block
        for page in PAGES
        for block in re.findall(r"```sql\n(.*?)```", page.read_text(encoding="utf-8"), re.S)
    ]
    assert examples
    with open_empty_warehouse() as db:
        assert all(db.frame(example).columns for example in examples)


def test_the_example_settings_load(tmp_path):
    examples = [
        block
        for page in PAGES
        for block in re.findall(r"```toml\n(.*?)```", page.read_text(encoding="utf-8"), re.S)
    ]
    assert examples
    for example in examples:
        (tmp_path / "volbreak.toml").write_text(example, encoding="utf-8")
        assert load_settings(tmp_path / "volbreak.toml", {}).model_fields_set


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    broken = []
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        if not path.exists() or (anchor and anchor not in anchors(path)):
            broken.append(f"{target}#{anchor}")
    assert broken == []


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
