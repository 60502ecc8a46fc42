import json
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from keepworth.cli import build_app

SCENARIOS = Path(__file__).parents[2] / "data" / "scenarios"


def equity(*arguments):
    return subprocess.run([sys.executable, "-m", "keepworth", "equity", *arguments], capture_output=True, text=True)


def test_json_gives_the_papers_figures():
    done = equity(SCENARIOS / "local-news.toml", "--json")
    found = json.loads(done.stdout)
    assert (done.returncode, done.stderr) == (0, "")
    assert (round(found["equity"], 2), round(found["optimum"]["equity"], 2)) == (987_044.32, 1_736_549.79)


def test_a_missing_scenario_exits_with_2(tmp_path):
    done = equity(tmp_path / "absent.toml")
    assert (done.returncode, done.stdout) == (2, "")
    assert "absent.toml" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("scenario", "override", "phrases"),
    [
        ("local-news", "budget=50000", ["987,044.32", "no limits: 1,736,549.79", "1,103,144.57", "Budget frontier"]),
        ("local-news", "budget=1", ["Optimum: none, since the least that can be spent"]),
        ("contract", "judgement_error=0", ["ignores time in state", "converged"]),
        ("migration", "horizon=", ["with no end", "up to recency 3", "2.868", "Jointly"]),
    ],
)
def test_text(scenario, override, phrases):
    done = CliRunner().invoke(build_app(), ["equity", str(SCENARIOS / f"{scenario}.toml"), "--set", override])
    assert done.exit_code == 0
    assert [phrase for phrase in phrases if phrase not in done.stdout] == []
