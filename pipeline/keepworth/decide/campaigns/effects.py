"""Each campaign's effects: measured where contacts allows it, otherwise as the settings assume."""

import difflib
import math
from dataclasses import dataclass
from functools import partial

import polars as pl

from keepworth import wording
from keepworth.decide.campaigns.experiments import LOGGED_NAME, Measurement, Question, gather, measure
from keepworth.decide.campaigns.results import CampaignEffect, EffectKind
from keepworth.history.stage import bucket_history, buckets
from keepworth.ingest.results import Ingested
from keepworth.job import Job, Mapper
from keepworth.records import Notice
from keepworth.settings.campaigns import Campaign

KINDS: tuple[EffectKind, ...] = ("churn_log_odds", "win_back_log_odds", "engagement_days")
_SUBJECTS = {
    "churn_log_odds": "Odds of leaving",
    "win_back_log_odds": "Odds of coming back",
    "engagement_days": "Active days a month",
}


@dataclass(frozen=True)
class _Gathered:
    sums: dict[Question, pl.DataFrame]
    events: dict[EffectKind, int]  # every leaver and every return, contacted or not
    with_controls: list[str]
    with_offers: list[str]


def campaign_effects(job: Job, mapper: Mapper) -> tuple[dict[str, list[CampaignEffect]], list[Notice]]:
    candidates, period = job.settings.campaigns.candidates, job.settings.period
    questions = {name: _questions(name, campaign) for name, campaign in candidates.items()}
    distinct = list(dict.fromkeys(question for each in questions.values() for question in each))
    parts = mapper(partial(_gather_bucket, job, distinct), buckets(job)) if job.load(Ingested).rows("contacts") else []
    with_controls = {name for part in parts for name in part.with_controls}

    effects, notices = {}, []
    for name, campaign in candidates.items():
        found: dict[EffectKind, CampaignEffect] = {}
        for question in questions[name]:
            kind, assumed = question.kind, getattr(campaign, question.kind)
            if question.logged_as in with_controls and (seen := measure(kind, [part.sums[question] for part in parts])):
                events = sum(part.events.get(kind, 0) for part in parts)
                found[kind] = _measured(kind, seen, events, wording.count(campaign.periods, period))
            elif assumed is not None:
                description = f"{_claim(kind, assumed, wording.count(campaign.periods, period))}, assumed"
                found[kind] = CampaignEffect(kind=kind, estimate=assumed, measured=False, description=description)
        if "churn_log_odds" in found and found["churn_log_odds"].measured and "engagement_days" in found:
            del found["engagement_days"]
            notices.append(
                _note(name, "its measured effect on leaving includes engagement's, which is not added again")
            )
        effects[name] = list(found.values())
        if not any(effect.measured for effect in effects[name]):
            notices += _unmeasured(name, campaign, with_controls, assumed=bool(found))
        elif any(_logged_as(name, campaign) in part.with_offers for part in parts):
            notices.append(_note(name, "it offers prices, and a discount is counted only if it is in contact_cost"))
    return effects, notices


def _logged_as(name: str, campaign: Campaign) -> str:
    return (campaign.logged_as or name).strip().lower()


def _questions(name: str, campaign: Campaign) -> list[Question]:
    """The effects that the campaign names; if it names none, churn and win-back."""
    kinds = tuple(kind for kind in KINDS if getattr(campaign, kind) is not None) or KINDS[:2]
    return [Question(_logged_as(name, campaign), kind, campaign.periods) for kind in kinds]


def _gather_bucket(job: Job, questions: list[Question], slots: range) -> _Gathered:
    history = bucket_history(job, slots)
    spells = history.spells

    def names(where: pl.Expr) -> list[str]:
        return history.contacts.filter(where).select(LOGGED_NAME.drop_nulls().unique()).to_series().to_list()

    return _Gathered(
        sums={question: gather(history, question) for question in questions},
        events={
            "churn_log_odds": spells["end"].count(),
            "win_back_log_odds": len(spells) - spells["customer"].n_unique(),
        },
        with_controls=names(pl.col("control")),
        with_offers=names(pl.col("offered_price").is_not_null()),
    )


def _note(name: str, message: str) -> Notice:
    return Notice(message=f"Campaign {name}: {message}.", level="info")


def _unmeasured(name: str, campaign: Campaign, with_controls: set[str], *, assumed: bool) -> list[Notice]:
    logged_as = _logged_as(name, campaign)
    if logged_as in with_controls:
        cause = "its control group in contacts has too few outcomes yet to measure an effect"
    elif assumed and not campaign.logged_as:
        return []
    else:
        cause = f"contacts has no control group for {campaign.logged_as or name!r}"
        for near in difflib.get_close_matches(logged_as, sorted(with_controls), 1):
            cause += f' (did you mean logged_as = "{near}"?)'
    if assumed:
        return [_note(name, f"{cause}, so the effect in the settings is used")]
    cure = "To assume an effect, give it churn_log_odds, win_back_log_odds or engagement_days."
    return [Notice(message=f"Campaign {name} is left out: {cause}. {cure}")]


def _measured(kind: EffectKind, seen: Measurement, events: int, duration: str) -> CampaignEffect:
    low, high = seen.interval
    description = (
        f"{_claim(kind, seen.estimate, duration)} (90% interval {_size(kind, low)} to {_size(kind, high)}), measured "
        f"on {wording.count(seen.treated, 'contact')} against {wording.number(seen.controls)} held out"
    )
    if abs(seen.observed - seen.estimate) > 0.1:
        description += f"; the {_size(kind, seen.observed)} observed rests on few events and is toned down"
    return CampaignEffect(
        kind=kind,
        estimate=seen.estimate,
        description=description,
        measured=True,
        low=low,
        high=high,
        treated=seen.treated,
        controls=seen.controls,
        baseline=1.0 if kind == "engagement_days" else seen.baseline(events),
    )


def _claim(kind: EffectKind, amount: float, duration: str) -> str:
    return f"{_SUBJECTS[kind]} {_size(kind, amount)} for {duration}"


def _size(kind: EffectKind, amount: float) -> str:
    if kind == "engagement_days":
        return wording.number(amount, 1, signed=True)
    return wording.percent(math.expm1(amount), signed=True)
