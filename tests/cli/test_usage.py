"""Mistakes get a message and the right exit status, before any work is done."""

import re
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from volbreak.cli import main
from volbreak.settings import Settings, load_settings

COMMANDS = main.list_commands(click.Context(main))


@pytest.fixture
def volbreak(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, line, catch_exceptions=False)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("run --alpha 5", 2, "alpha = 5.0: Input should be less than 1"),
        ("run --since 2021-01-01 --until 2020-01-01", 2, "since = 2021-01-01 is after until"),
        ("run --until 31/12/2021", 2, "YYYY-MM-DD"),
        ("run nowhere.csv", 1, "nowhere.csv: no such file"),
        ("reprocess", 1, "has no warehouse yet"),
        ("reprocess --symbol A", 2, "use --symbols"),
        ("sql 'SELECT 1'", 1, "does not exist yet"),
        ("status", 1, "does not exist yet"),
        ("simulate x --start 2021-01-02 --end 2021-01-03", 2, "no session"),
    ],
)
def test_mistakes(volbreak, tmp_path, line, status, message):
    result = volbreak(line)
    assert result.exit_code == status
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("alhpa = 0.1", "alhpa is not a setting. Did you mean alpha?"),
        ("max_jump = 0.1", "Did you mean checks.max_jump?"),
        ("minutes = 'five'", "minutes = 'five'"),
        ("[[sources]]\nsymbol = 'A'", "sources.0.path is required"),
        ("minutes = ", "line 1"),
    ],
)
def test_a_wrong_settings_file_is_named(volbreak, tmp_path, toml, message):
    (tmp_path / "volbreak.toml").write_text(toml + "\n")
    result = volbreak("run --home .")
    assert result.exit_code == 2
    assert "volbreak.toml" in result.stderr
    assert message in result.stderr


def test_flags_override_the_file_and_the_file_the_defaults(tmp_path):
    (tmp_path / "volbreak.toml").write_text("alpha = 0.1\nmin_days = 30", encoding="utf-8-sig")
    settings = load_settings(tmp_path / "volbreak.toml", {"alpha": 0.01, "min_days": None})
    assert (settings.alpha, settings.min_days, settings.minutes) == (0.01, 30, 5)


def test_the_defaults_in_the_help_are_the_real_ones():
    stated = {
        flag.name: match[1]
        for flag in main.get_command(None, "run").params
        if (match := re.search(r"\[default: (\S+)\]", getattr(flag, "help", None) or ""))
    }
    assert len(stated) >= 8
    assert stated == {name: str(getattr(Settings(), name)) for name in stated}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_explained(command):
    options = [p for p in main.get_command(None, command).params if isinstance(p, click.Option)]
    assert options
    assert [option.name for option in options if not option.help] == []


def loaded_by(code):
    code += "\nimport sys; print(*sys.modules)"
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    return set(output.stdout.split())


def test_help_imports_none_of_the_work():
    modules = loaded_by("from volbreak.cli import main; main(['--help'], standalone_mode=False)")
    assert not modules & {"prefect", "polars", "scipy", "duckdb", "matplotlib"}


def test_the_python_functions_need_no_prefect():
    modules = loaded_by("from volbreak import detect, read_grids, segment")
    assert not modules & {"prefect", "great_expectations"}
