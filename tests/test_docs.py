"""The manual keeps in step with the code."""

import re
import runpy
import tomllib
from pathlib import Path

import pytest

from volbreak.settings import Settings, load_settings
from volbreak.warehouse.connection import packaged_sql
from volbreak.warehouse.schema import open_empty_warehouse

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_the_table_reference_is_the_schemas():
    page = runpy.run_path(str(ROOT / "docs" / "write_tables.py"))["page"]()
    assert "| `volatility_ratio` | DOUBLE |" in page
    assert text_of("tables.md") == page, "run `make docs`"


def test_every_ready_made_query_is_listed():
    assert [
        name for name in packaged_sql("queries") if f"`{name}`" not in text_of("tables.md")
    ] == []


def test_the_example_queries_run():
    examples = [
        block
        for page in PAGES
        for block in re.findall(r"```sql\n(.*?)```", page.read_text(encoding="utf-8"), re.S)
    ]
    assert examples
    with open_empty_warehouse() as db:
        assert all(db.frame(example).columns for example in examples)


def test_every_setting_is_listed_with_its_default():
    rows = re.findall(r"^\| `([\w.]+)` \|[^|]*\| (none|`[^`]+`) \|", text_of("settings.md"), re.M)
    listed = {
        name: None if default == "none" else tomllib.loads(f"x = {default.strip('`')}")["x"]
        for name, default in rows
    }
    defaults = Settings().model_dump(exclude={"ticks", "reading", "sources"})
    defaults["export"] = defaults["export"] or None
    defaults["notify"] = Settings().notify or None  # secret, so in no dump
    defaults |= {f"checks.{name}": value for name, value in defaults.pop("checks").items()}
    assert listed == defaults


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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
