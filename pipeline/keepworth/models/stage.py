"""The models stage: fit on the sample, backtest, choose the headline, and write model.json."""

import hashlib
import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from functools import lru_cache, partial
from importlib import import_module

from keepworth.errors import InputError
from keepworth.history.build import History
from keepworth.history.decisions import settled_terms
from keepworth.history.stage import buckets, sample_history
from keepworth.job import Job, Mapper
from keepworth.models.backtest import backtest
from keepworth.models.choice import choose_headline
from keepworth.models.evidence import gather_evidence
from keepworth.models.fitted import Models, fit_models
from keepworth.models.past import Past, month_end, thinned
from keepworth.models.results import Evidence
from keepworth.models.states import fit_states
from keepworth.periods import to_date
from keepworth.records import Notice
from keepworth.store.formats import read_versioned, write_whole
from keepworth.store.versions import versions

FORMAT_VERSION = 1
_MOST_LEARNERS = 40_000
_IMPORTING = threading.Lock()


class Fitted(Models):
    """model.json."""

    format_version: int = FORMAT_VERSION
    as_of: str
    evidence: Evidence


def fit(job: Job, mapper: Mapper) -> None:
    mapper(partial(_fit_part, job), ["forecast", "states"])


def load_fitted(job: Job) -> Fitted:
    return _parsed((job.output / "model.json").read_bytes())


@lru_cache(maxsize=1)
def _parsed(stored: bytes) -> Fitted:
    """Every bucket asks for the same model."""
    return Fitted.model_validate_json(stored)


def _fit_part(job: Job, part: str) -> None:
    # Two threads that enter these packages' circular imports at once can each see the other's half-built modules.
    with _IMPORTING:
        for library in ("lifelines", "sklearn.ensemble"):
            import_module(library)
    history = sample_history(job)
    if job.saved_model is None:
        _require_renewals(history, job.export)
    if part == "states":
        job.save(fit_states(history, job.settings))
        return
    fitted = read_versioned(job.saved_model, Fitted, FORMAT_VERSION) if job.saved_model else _fitted(job, history)
    write_whole(job.output / "model.json", fitted.model_dump_json())
    evidence = fitted.evidence
    if job.saved_model:
        saved = Notice(message=f"Scored with a saved model, fitted as of {fitted.as_of}.", level="info")
        evidence = evidence.model_copy(update={"notices": [saved, *evidence.notices]})
    job.save(evidence)


def _fitted(job: Job, sample: History) -> Fitted:
    """A base too large to fit whole is fitted as of the last month end, so that one fit serves a month of nights."""
    past = Past(sample)
    if len(buckets(job)) == 1 or past.last_month - past.first_month < 12:
        return fit_forecast(sample)
    day = to_date(month_end(past.last_month))
    source = sample.timeline.source.cut(day)
    tables = [getattr(source, field.name) for field in fields(source)]
    content = [(table.columns, int(table.hash_rows().to_numpy().sum())) for table in tables]
    settings = job.settings.model_dump(mode="json", include={"period", "history", "models"})
    key = _digest(json.dumps([str(day), content, settings, versions()]))
    folder = job.cache / "stages" / "month-end"
    for path in folder.glob(f"{key}-*.json"):
        text = path.read_text(encoding="utf-8", errors="replace")
        if path.stem.endswith(_digest(text)):
            return Fitted.model_validate_json(text)
    fitted = fit_forecast(History.of(source, job.settings, day))
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    text = fitted.model_dump_json()
    write_whole(folder / f"{key}-{_digest(text)}.json", text)
    return fitted


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def fit_forecast(history: History) -> Fitted:
    with ThreadPoolExecutor(1) as beside:
        testing = beside.submit(backtest, history)
        models, counts = fit_models(history)
        learners = thinned(history, _MOST_LEARNERS)
        models = Past(learners).corrected(models, learners)
        tested, pinned = testing.result(), history.settings.models.headline
    if pinned == "boosted_logit" and models.correction is None:
        pinned = "logit"
    if pinned != "auto" and pinned not in models.names:
        raise InputError(f'models.headline is "{pinned}", but the history is too short to fit it. Set it to "auto".')
    weights = choose_headline(tested.trials, counts, models.names) if pinned == "auto" else {str(pinned): 1.0}
    evidence = gather_evidence(models, counts, tested, weights, history.settings, history.timeline.customers)
    return Fitted(**dict(models), as_of=history.as_of.isoformat(), evidence=evidence)


def _require_renewals(history: History, export: str) -> None:
    terms, payments = history.timeline.terms, history.timeline.source.payments
    unstated = history.timeline.source.subscriptions.is_empty() and payments["term_months"].is_null().all()
    if unstated and len(settled_terms(history.timeline)) and (~terms.last).sum() < 0.02 * terms.last.sum():
        raise InputError(
            f"{export}: hardly any customer has paid twice by {history.as_of}, so nothing shows how long a payment "
            "lasts. Add a term_months column to the payments (12 for a year), or export a longer history."
        )
    if len(settled_terms(history.timeline)) == 0:
        raise InputError(
            f"{export}: the history from {history.first_day} to {history.as_of} is too short to fit. No term has yet "
            f"ended and passed its grace period of {history.timeline.grace_days} days, so there is no renewal to learn "
            "from. Export a longer history, or choose a later --as-of."
        )
