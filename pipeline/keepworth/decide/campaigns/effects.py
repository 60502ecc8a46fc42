"""Each campaign's effects: measured where contacts allows it, otherwise as the settings assume."""

import difflib
import math
from functools import partial

import polars as pl

from keepworth import wording
from keepworth.decide.campaigns.experiments import Measurement, Question, gather, measure
from keepworth.decide.campaigns.results import CampaignEffect, EffectKind
from keepworth.history.stage import bucket_history, buckets
from keepworth.ingest.results import Ingested
from keepworth.job import Job, Mapper
from keepworth.periods import Period
from keepworth.records import Notice
from keepworth.settings.campaigns import Campaign

KINDS: tuple[EffectKind, ...] = ("churn_log_odds", "win_back_log_odds", "engagement_days")
_SUBJECTS = {"churn_log_odds": "leaving", "win_back_log_odds": "coming back", "engagement_days": "engagement"}


def campaign_effects(job: Job, mapper: Mapper) -> tuple[dict[str, list[CampaignEffect]], list[Notice]]:
    candidates = job.settings.campaigns.candidates
    questions = {
        (name, kind): Question(campaign.logged_as or name, kind, campaign.periods)
        for name, campaign in candidates.items()
        for kind in _kinds(campaign)
    }
    distinct = list(dict.fromkeys(questions.values()))
    answers = (
        mapper(partial(_gather_bucket, job, distinct), buckets(job)) if job.load(Ingested).rows("contacts") else []
    )
    with_controls = {name for names, _ in answers for name in names}
    measured = {
        question: measure(question.kind, [sums[position] for _, sums in answers])
        for position, question in enumerate(distinct)
        if question.logged_as.strip().lower() in with_controls
    }

    effects, notices = {}, []
    for name, campaign in candidates.items():
        found = {kind: measured.get(questions[name, kind]) for kind in _kinds(campaign)}
        effects[name] = [
            _effect(kind, measurement, campaign, job.settings.period)
            for kind, measurement in found.items()
            if measurement or getattr(campaign, kind) is not None
        ]
        if found.get("churn_log_odds") and "engagement_days" in found:
            effects[name] = [effect for effect in effects[name] if effect.kind != "engagement_days"]
            message = f"Campaign {name}: its measured effect on leaving includes what comes through engagement, so engagement_days is not added."
            notices.append(Notice(message=message, level="info"))
        notices += _unmeasured(name, campaign, effects[name], with_controls)
    return effects, notices


def _kinds(campaign: Campaign) -> tuple[EffectKind, ...]:
    return tuple(kind for kind in KINDS if getattr(campaign, kind) is not None) or KINDS[:2]


def _gather_bucket(job: Job, questions: list[Question], slots: range) -> tuple[list[str], list[pl.DataFrame]]:
    history = bucket_history(job, slots)
    names = history.contacts.filter("control")["campaign"].drop_nulls().unique().str.strip_chars().str.to_lowercase()
    return names.to_list(), [gather(history, question) for question in questions]


def _unmeasured(name: str, campaign: Campaign, effects: list[CampaignEffect], with_controls: set[str]) -> list[Notice]:
    if any(effect.measured for effect in effects):
        return []
    logged_as = (campaign.logged_as or name).strip().lower()
    if logged_as in with_controls:
        cause = "its control group in contacts has too few outcomes yet to measure an effect"
    elif effects and not campaign.logged_as:
        return []
    else:
        cause = f"contacts has no control group for {campaign.logged_as or name!r}"
        for near in difflib.get_close_matches(logged_as, sorted(with_controls), 1):
            cause += f' (did you mean logged_as = "{near}"?)'
    if effects:
        return [Notice(message=f"Campaign {name}: {cause}, so the effect in the settings is used.", level="info")]
    cure = "To assume an effect, give it churn_log_odds, win_back_log_odds or engagement_days."
    return [Notice(message=f"Campaign {name} is left out: {cause}. {cure}")]


def _effect(kind: EffectKind, measurement: Measurement | None, campaign: Campaign, period: Period) -> CampaignEffect:
    estimate = measurement.estimate if measurement else getattr(campaign, kind)
    what = "Active days a month" if kind == "engagement_days" else f"Odds of {_SUBJECTS[kind]}"
    claim = f"{what} {_size(kind, estimate)} for {wording.count(campaign.periods, period)}"
    if measurement is None:
        return CampaignEffect(kind=kind, estimate=estimate, measured=False, description=f"{claim}, assumed")
    low, high = measurement.interval
    return CampaignEffect(
        kind=kind,
        estimate=estimate,
        measured=True,
        low=low,
        high=high,
        treated=measurement.treated,
        controls=measurement.controls,
        description=(
            f"{claim} (90% interval {_size(kind, low)} to {_size(kind, high)}), measured on "
            f"{wording.count(measurement.treated, 'contact')} against {wording.number(measurement.controls)} held out"
        ),
    )


def _size(kind: EffectKind, amount: float) -> str:
    if kind == "engagement_days":
        return wording.number(amount, 1, signed=True)
    return wording.percent(math.expm1(amount), signed=True)
