"""Flags hold for one run, unless they are saved."""

import datetime as dt
import stat
import tomllib

import pytest
from click.testing import CliRunner

from support.markets import market_rows, save
from volbreak.cli import main

WRITTEN = "# Ours\nalpha = 0.01  # strict\n\n[checks]\n# Thin stocks\nmax_gap_minutes = 90\n"


@pytest.fixture
def volbreak(home, tmp_path):
    prices = save(market_rows(1, end=dt.date(2019, 5, 31)), tmp_path / "a.parquet")

    def invoke(command, *flags):
        line = [command, *([prices] if command == "run" else []), *flags, "--home", home.root]
        result = CliRunner().invoke(main, list(map(str, line)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result

    return invoke


def test_saved_flags_last_and_the_comments_stay(home, volbreak):
    home.configure(WRITTEN)
    (file := home.root / "volbreak.toml").chmod(0o600)
    volbreak("run", "--method", "scan", "--alpha", 0.02, "--since", "2019-01-15", "--save")
    assert tomllib.loads(file.read_text()) == {
        "alpha": 0.02,
        "method": "scan",
        "since": dt.date(2019, 1, 15),
        "checks": {"max_gap_minutes": 90},
    }
    assert all(comment in file.read_text() for comment in ("# Ours", "# strict", "# Thin stocks"))
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    again = volbreak("reprocess", "--start", "2019-05-01", "--method", "scan")
    assert "--save" not in again.output
    assert "This run changes" not in again.output


def test_a_flag_that_is_not_saved_is_named_and_so_is_the_change_back(home, volbreak):
    assert (
        "--method held for this run alone. Add --save" in volbreak("run", "--method", "scan").stdout
    )
    first_line = volbreak("reprocess", "--start", "2019-05-01").stderr.splitlines()[0]
    assert first_line.startswith('This run changes the published method from "scan" to "paper".')
    assert not (home.root / "volbreak.toml").exists()
