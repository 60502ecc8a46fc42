"""The models stage: fit on the sample, backtest, choose the headline, and write model.json."""

from functools import partial

from keepworth.errors import InputError
from keepworth.history.build import History
from keepworth.history.decisions import settled_terms
from keepworth.history.stage import sample_history
from keepworth.job import Job, Mapper
from keepworth.models.backtest import backtest
from keepworth.models.choice import choose_weights, usual_weights
from keepworth.models.evidence import gather_evidence
from keepworth.models.fitted import Models, fit_models
from keepworth.models.past import Past
from keepworth.models.results import Evidence
from keepworth.models.states import fit_states
from keepworth.records import Notice
from keepworth.store.formats import read_versioned, write_whole

FORMAT_VERSION = 1


class Fitted(Models):
    """model.json."""

    format_version: int = FORMAT_VERSION
    as_of: str
    evidence: Evidence


def fit(job: Job, mapper: Mapper) -> None:
    mapper(partial(_fit_part, job), ["forecast", "states"])


def load_fitted(job: Job) -> Fitted:
    return read_versioned(job.output / "model.json", Fitted, FORMAT_VERSION)


def _fit_part(job: Job, part: str) -> None:
    history = sample_history(job)
    if job.saved_model is None:
        _require_renewals(history, job.export)
    if part == "states":
        job.save(fit_states(history, job.settings))
        return
    fitted = read_versioned(job.saved_model, Fitted, FORMAT_VERSION) if job.saved_model else fit_forecast(history)
    write_whole(job.output / "model.json", fitted.model_dump_json())
    evidence = fitted.evidence
    if job.saved_model:
        saved = Notice(message=f"Scored with a saved model, fitted as of {fitted.as_of}.", level="info")
        evidence = evidence.model_copy(update={"notices": [saved, *evidence.notices]})
    job.save(evidence)


def fit_forecast(history: History) -> Fitted:
    tested, pinned = backtest(history), history.settings.models.headline
    models, counts = fit_models(history, earlier=tested.latest)
    models = Past(history).corrected(models, history)
    if pinned == "boosted_logit" and models.correction is None:
        pinned = "logit"
    if pinned != "auto" and pinned not in models.names:
        raise InputError(f'models.headline is "{pinned}", but the history is too short to fit it. Set it to "auto".')
    usual = usual_weights(counts, models.names)
    weights = choose_weights(tested.trials, usual, models.names) if pinned == "auto" else {str(pinned): 1.0}
    evidence = gather_evidence(models, counts, tested, weights, history.settings, history.timeline.customers)
    return Fitted(**dict(models), as_of=history.as_of.isoformat(), evidence=evidence)


def _require_renewals(history: History, export: str) -> None:
    if len(settled_terms(history.timeline)) == 0:
        raise InputError(
            f"{export}: the history from {history.first_day} to {history.as_of} is too short to fit. No term has yet "
            f"ended and passed its grace period of {history.timeline.grace_days} days, so there is no renewal to learn "
            "from. Export a longer history, or choose a later --as-of."
        )
