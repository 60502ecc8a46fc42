"""The models stage: fit on the sample, backtest, choose the headline, and write model.json."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from importlib import import_module

from keepworth.errors import InputError
from keepworth.history.build import History
from keepworth.history.decisions import settled_terms
from keepworth.history.stage import sample_history
from keepworth.job import Job, Mapper
from keepworth.models.backtest import backtest
from keepworth.models.choice import choose_headline
from keepworth.models.evidence import gather_evidence
from keepworth.models.fitted import Models, fit_models
from keepworth.models.month_end import fit_monthly
from keepworth.models.past import Past, thinned
from keepworth.models.results import Evidence
from keepworth.models.states import StateModel, fit_states
from keepworth.records import Notice
from keepworth.store.formats import read_versioned, write_whole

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
    history = sample_history(job)
    if job.saved_model is None:
        _require_renewals(history, job.export)
    if part == "states":
        _save_states(job, history)
    else:
        _save_forecast(job, history)


def _save_states(job: Job, history: History) -> None:
    states = fit_monthly(job, history, StateModel, _fit_states, reads={"period", "history", "value"})
    # Events that began only this month bring states that the month end did not have.
    job.save(states if tuple(states.states) == history.states else _fit_states(history))


def _save_forecast(job: Job, history: History) -> None:
    if job.saved_model:
        fitted = read_versioned(job.saved_model, Fitted, FORMAT_VERSION)
    else:
        fitted = fit_monthly(job, history, Fitted, fit_forecast, reads={"period", "history", "models"})
    write_whole(job.output / "model.json", fitted.model_dump_json())
    evidence = fitted.evidence
    if job.saved_model:
        saved = Notice(message=f"Scored with a saved model, fitted as of {fitted.as_of}.", level="info")
        evidence = evidence.model_copy(update={"notices": [saved, *evidence.notices]})
    job.save(evidence)


def _import_libraries() -> None:
    """Two threads that enter these packages' circular imports at once can each see the other's half-built modules."""
    with _IMPORTING:
        for library in ("lifelines", "sklearn.ensemble"):
            import_module(library)


def _fit_states(history: History) -> StateModel:
    _import_libraries()
    return fit_states(history, history.settings)


def fit_forecast(history: History) -> Fitted:
    _import_libraries()
    models, counts = fit_models(history)
    with ThreadPoolExecutor(1) as beside:  # by now the states are fitted, and the trees leave the interpreter free
        testing = beside.submit(backtest, history)
        learners = thinned(history, _MOST_LEARNERS)
        models = Past(learners, keep=False).corrected(models, learners)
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
