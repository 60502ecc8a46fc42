from types import SimpleNamespace

import pytest

from keepworth.decide.spend.advice import actions
from keepworth.decide.spend.results import LeverResult
from keepworth.settings import Settings


def titles(levers=(), what_ifs=()):
    analysis = SimpleNamespace(levers=levers, what_ifs=what_ifs, optimum=SimpleNamespace(gain=1.0))
    return [action.title for action in actions(analysis, Settings(), "USD")]


@pytest.mark.parametrize(
    ("state", "who"),
    [
        ("established_1", "established subscribers (engagement level 1)"),
        ("new_2", "new subscribers (period 2)"),
        ("at_risk", "at-risk subscribers"),
        ("new", "new subscribers"),
    ],
)
def test_a_spend_action_says_whom_it_keeps(state, who):
    lever = LeverResult.model_construct(
        kind="retention", state=state, total=800.0, recommended_total=1200.0, next_dollar=2, recommended_next_dollar=1
    )
    assert titles([lever]) == [f"Raise spend on keeping {who} from $800 to $1,200 a month."]


def test_a_what_if_that_pays_is_named_as_a_plan():
    changes = [SimpleNamespace(name=name, cost=5, net_gain=gain) for name, gain in [("free_gift", 9), ("loss", -1)]]
    assert titles(what_ifs=changes) == ['Go ahead with the "free gift" plan.']
