import polars as pl
import pytest
from pydantic import ValidationError

from keepworth.decide.campaigns.audience import audience_of
from keepworth.errors import InputError
from keepworth.settings.campaigns import Campaign

SCORED = pl.DataFrame(
    {
        "customer_id": list("abcd"),
        "state": ["established_1", "established_2", "new", "churned"],
        "engagement": ["medium", "high", "high", None],
        "segment": [1, 2, 2, 1],
        "term_months": [1.0, 12.0, 1.0, None],
        "customers.Region": ["North", "south", None, "North"],
    }
)


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        ({}, "abcd"),
        ({"states": "established"}, "ab"),
        ({"states": ["established_2", "churned"]}, "bd"),
        ({"engagement": ["high"], "segments": [2], "states": ["new"]}, "c"),
        ({"where": {"region": "north"}}, "ad"),
        ({"where": {"term_months": [12]}}, "b"),
        ({"where": {"term_months": {"max": 6}}}, "ac"),
        ({"where": {"term_months": {"min": 12}, "Region": ["South"]}}, "b"),
    ],
)
def test_an_audience_meets_every_condition(conditions, expected):
    campaign = Campaign(**conditions)
    members, notices = audience_of("x", campaign, SCORED)
    assert ("".join(SCORED["customer_id"].filter(members)), notices) == (expected, [])
    assert Campaign(**campaign.model_dump(mode="json")) == campaign


def test_a_value_that_nobody_has_gets_a_notice():
    members, (notice,) = audience_of("x", Campaign(where={"region": ["nrth"]}), SCORED)
    assert not members.any()
    assert (
        notice.message == "campaigns.candidates.x.where.region: no customer has the value 'nrth'. Did you mean 'north'?"
    )


def test_an_unknown_column_and_a_range_of_text_are_errors():
    with pytest.raises(InputError, match=r"no column 'regoin'\. Did you mean 'region'"):
        audience_of("x", Campaign(where={"regoin": ["North"]}), SCORED)
    with pytest.raises(InputError, match="min and max need a column of numbers"):
        audience_of("x", Campaign(where={"region": {"min": 1}}), SCORED)


@pytest.mark.parametrize(
    "bad", [{"states": ["lapsed"]}, {"fixed_cost": -1}, {"where": {"a": []}}, {"where": {"a": {"min": 2, "max": 1}}}]
)
def test_impossible_settings_are_refused(bad):
    with pytest.raises(ValidationError):
        Campaign(**bad)
