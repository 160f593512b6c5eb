"""docs/tutorial.md, followed block by block."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from support.processes import BIN, Background

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"
# A command goes on to the end of its line, or of its quotes. Its output follows.
STEP = re.compile(r'^\$ ((?:[^"\n]|"[^"]*")+)\n((?:[^$].*\n)*)', re.M)


@pytest.mark.slow
def test_the_tutorial_prints_what_it_says(tmp_path, monkeypatch, prefect_server):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{BIN}{os.pathsep}{os.environ['PATH']}")
    (_, install), *blocks = re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text("utf-8"), re.S)
    assert "pip install ." in install  # `make test-wheel` covers that
    for language, text in blocks:
        if language == "console":
            for command, shown in STEP.findall(text):
                printed = re.sub(" +", " ", output_of(shlex.split(command)))
                for line in shown.splitlines():
                    assert " ".join(line.split()) in printed, printed
        elif language == "python":
            output_of([sys.executable, "-c", text])
        elif language == "toml":
            Path("data/volbreak.toml").write_text(text, encoding="utf-8")
        else:
            server = Background(shlex.split(text), tmp_path)
            try:
                server.until_it_says("Next run")
                server.stop(signal.SIGINT)
            finally:
                server.kill()
    assert Path("SIMAAC.png").stat().st_size > 10_000
    assert "2022" in Path("data/report/index.html").read_text(encoding="utf-8")


def output_of(command):
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout
