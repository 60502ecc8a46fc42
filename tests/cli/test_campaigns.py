import json
import subprocess
import sys

import polars as pl
import pytest
from typer.testing import CliRunner

from keepworth.cli import build_app
from keepworth.errors import InputError

LIFTS = "customer_id,action,lift\n007,email,5\n007,call,9.5\n7,email,4\n=x,gift,6\n"
ACTIONS = "action,cost\nemail,2\ncall,3\ngift,7\n"


@pytest.fixture
def campaigns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*options, lifts=LIFTS, actions=ACTIONS, encoding="utf-8"):
        (tmp_path / "lifts.csv").write_text(lifts, encoding=encoding)
        (tmp_path / "actions.csv").write_text(actions, encoding=encoding)
        arguments = ["campaigns", "--lifts", "lifts.csv", "--actions", "actions.csv", "--budget", "12", *options]
        return CliRunner().invoke(build_app(), arguments, catch_exceptions=False)

    return run


def answer(result):
    found = json.loads(result.stdout)
    return found["selected"], found["lift"], found["cost"], found["upper_bound"]


def test_net_is_the_default_and_the_bound_is_on_the_objective(campaigns):
    assert answer(campaigns("--json")) == (["call", "email"], 13.5, 5, 8.5)
    assert answer(campaigns("--json", "--objective", "gross")) == (["call", "email", "gift"], 19.5, 12, 19.5)
    assert answer(campaigns("--json", "--budget", "1")) == ([], 0, 0, 0)
    assert "net lift above 8.50: this one is optimal" in campaigns().stdout


@pytest.mark.parametrize(
    "files",
    [
        {"lifts": "customer_id,email,call,gift\n007,5,9.5,0\n7,4,,0\n=x,0,0,6\n"},
        {
            "lifts": "Lifts\n\nCustomer ID;Campaign;Lift\n=x;gift;6\n7; email ;4\n007;call;9,5\n007;email;5\n",
            "encoding": "utf-16",
        },
        {"actions": "cost,action,note\n$7.00,gift,\n2,email,weekly\n3,call,\n9,unused,\n"},
    ],
)
def test_other_layouts_give_the_same_answer(campaigns, files):
    assert answer(campaigns("--json", **files)) == (["call", "email"], 13.5, 5, 8.5)


def test_contact_costs_count_against_the_budget(campaigns):
    actions = "action,cost,contact_cost\nemail,2,1\ncall,3,9\ngift,7,0\n"
    assert answer(campaigns("--json", "--budget", "3", actions=actions)) == (["email"], 5, 3, 2)


def test_a_negative_lift_is_never_chosen_and_is_mentioned(campaigns):
    done = campaigns("--json", lifts=LIFTS + "8,email,-50\n")
    assert answer(done)[1] == 13.5 and "1 negative lift" in done.stderr


def test_names_match_whatever_their_spaces_and_an_action_without_lifts_is_mentioned(campaigns):
    done = campaigns(
        "--json", lifts="customer_id,action,lift\n1,a\N{NO-BREAK SPACE}b,5\n", actions="action,cost\na  b,1\nc,1\n"
    )
    assert answer(done)[0] == ["a b"] and "no positive lift for 1 action: 'c'" in done.stderr


def test_out_holds_who_gets_what(campaigns, tmp_path):
    done = campaigns("--out", "plan", "--json")
    rows = pl.read_csv(tmp_path / "plan/assignments.csv", schema_overrides={"customer_id": pl.String}).rows()
    assert rows == [("007", "call", 9.5), ("7", "email", 4.0), ("'=x", None, 0.0)]
    assert pl.read_csv(tmp_path / "plan/campaigns.csv")["net"].to_list() == [6.5, 2.0, 0.0]
    assert (12, 5, 13.5, 2) in pl.read_csv(tmp_path / "plan/frontier.csv").rows()
    assert json.loads((tmp_path / "plan/selection.json").read_text()) == json.loads(done.stdout)


def test_out_never_overwrites_an_input(campaigns, tmp_path):
    (tmp_path / "campaigns.csv").write_text(ACTIONS)
    with pytest.raises(InputError, match="one of the input files"):
        campaigns("--actions", "campaigns.csv", "--out", ".")
    assert (tmp_path / "campaigns.csv").read_text() == ACTIONS


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"actions": ACTIONS + "sms,-1\n"}, "actions.csv, line 5: action 'sms' has a negative cost"),
        ({"actions": ACTIONS + "sms,\n"}, "actions.csv, line 5: cost is missing"),
        ({"actions": ACTIONS + "call,1\n"}, "line 5: action 'call' is a duplicate of line 3"),
        ({"actions": "action,price\nemail,1\n"}, "has no column cost. Its columns are: action, price"),
        ({"actions": ""}, "actions.csv: has no rows"),
        ({"lifts": LIFTS + "8,emial,1\n"}, "line 6: unknown action 'emial'.*Did you mean 'email'"),
        ({"lifts": LIFTS + "7,email,1\n"}, "line 6: customer_id '7' with action 'email' is a duplicate of line 4"),
        ({"lifts": LIFTS + "8,email,\n"}, "line 6: lift is missing"),
        ({"lifts": LIFTS + "8,email,NaN\n"}, "line 6: lift is missing"),
        ({"lifts": LIFTS + "8,email,inf\n"}, "line 6: lift 'inf' is not a usable number"),
        ({"lifts": LIFTS + ",email,1\n"}, "line 6: customer_id is missing"),
        ({"lifts": LIFTS + "8,,1\n"}, "line 6: action is missing"),
        ({"lifts": "customer_id,email\n1,2\n2,3\nTotal,5\n"}, "line 4: 'Total' looks like a row of totals"),
        ({"lifts": "customer_id,email,fax\n1,2,3\n"}, "header: unknown action 'fax'"),
        ({"lifts": "customer_id,email,call\n1,2,3\n2,2,high\n"}, "line 3: lift 'high' is not a usable number"),
    ],
)
def test_a_bad_file_is_refused_with_the_place_and_the_cause(campaigns, files, message):
    with pytest.raises(InputError, match=message):
        campaigns(**files)


@pytest.mark.parametrize("option", [("--budget", "-1"), ("--budget", "nan"), ("--time-limit", "0"), ("--effort", "0")])
def test_a_bad_option_is_refused(campaigns, option):
    with pytest.raises(InputError, match=option[0]):
        campaigns(*option)


def test_a_missing_file_exits_with_2(tmp_path):
    arguments = ["campaigns", "--lifts", "absent.csv", "--actions", "absent.csv", "--budget", "1"]
    done = subprocess.run([sys.executable, "-m", "keepworth", *arguments], capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "") and "absent.csv: there is no such file" in done.stderr
