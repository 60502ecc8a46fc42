"""The value stage: every customer scored under the headline model, one bucket at a time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from keepworth.history.stage import bucket_history, buckets
from keepworth.history.storage import write_whole
from keepworth.job import Job, Mapper
from keepworth.models.fitted import Forecasters
from keepworth.models.forecast import Forecast, Outlook, Shift
from keepworth.models.results import Valuation
from keepworth.models.stage import load_fitted
from keepworth.models.uncertainty import errors_for, interval, place_keys, relative_errors
from keepworth.models.valuation import Totals, scaled_to_base, value_sample
from keepworth.records import Floats

__all__ = ["Shift", "load_scored", "score", "shifted_gains"]


def score(job: Job, mapper: Mapper) -> None:
    totals, studies = zip(*mapper(partial(_score_bucket, job), buckets(job)), strict=True)
    job.save(scaled_to_base(studies[0], list(totals)))


def load_scored(job: Job) -> pl.DataFrame:
    scored = pl.concat(pl.read_ipc(_path(job, "scored", slots)) for slots in buckets(job))
    keys = pl.concat(pl.read_ipc(_path(job, "places", slots)) for slots in buckets(job))
    low, high = interval(scored["clv"].to_numpy(), errors_for(keys, pl.read_ipc(job.work / "errors.arrow")))
    return scored.with_columns(clv_low=low, clv_high=high)


def shifted_gains(job: Job, shifts: Sequence[Shift], mapper: Mapper) -> Floats:
    """The change in each scored customer's clv under each shift."""
    mapper(partial(_gains, job, shifts), buckets(job))
    gains = pl.concat(pl.read_ipc(_path(job, "gains", slots)) for slots in buckets(job))
    return gains.drop("clv").to_numpy().reshape(gains.height, len(shifts))


def _path(job: Job, name: str, slots: range) -> Path:
    return job.work / f"{name}-{slots.start:05}.arrow"


def _facing(job: Job, slots: range) -> tuple[Forecasters, dict[str, float]]:
    fitted, history = load_fitted(job), bucket_history(job, slots)
    return Forecasters(fitted, history, Outlook.of(job.settings, history.as_of)), fitted.evidence.weights


def _score_bucket(job: Job, slots: range) -> tuple[Totals, Valuation | None]:
    """The first bucket, being the sample, is also studied for the intervals and the projection."""
    forecasters, weights = _facing(job, slots)
    forecast = Forecast.blend([(weight, forecasters[name].forecast()) for name, weight in weights.items()])
    history, posterior = forecasters.history, forecasters.posterior
    scored = history.standing.with_columns(
        segment=pl.Series(posterior.argmax(axis=1) + 1),
        churn_probability=pl.Series(forecast.churn_probability, nan_to_null=True),
        return_probability=pl.Series(forecast.return_probability, nan_to_null=True),
        expected_revenue=forecast.revenue,
        clv=forecast.clv,
        value_at_risk=forecast.value_at_risk,
        **{f"class_{number}": chances for number, chances in enumerate(posterior.T, 1)},
    )
    own = history.customers.drop("customer_id", "registered_at")
    own_columns = [column.alias(f"customers.{column.name}") for column in own]
    write_whole(scored.with_columns(own_columns), _path(job, "scored", slots))
    write_whole(place_keys(forecasters), _path(job, "places", slots))
    if "boosted_logit" in weights:
        write_whole(pl.DataFrame({"factor": forecasters.factors}), _path(job, "factors", slots))
    totals = Totals(scored.height, float(forecast.clv.sum()), float(forecast.revenue.sum()))
    if slots.start:
        return totals, None
    errors, total_error = relative_errors(forecasters, weights, forecast.clv, seed=job.settings.models.seed)
    write_whole(errors, job.work / "errors.arrow")
    return totals, value_sample(forecasters, weights, forecast, total_error)


def _gains(job: Job, shifts: Sequence[Shift], slots: range) -> None:
    forecasters, weights = _facing(job, slots)
    if "boosted_logit" in weights:
        factors = pl.read_ipc(_path(job, "factors", slots))["factor"].to_numpy()
        forecasters = replace(forecasters, known_factors=factors)
    members = [(weight, forecasters[name]) for name, weight in weights.items()]

    def clv(shift: Shift | None) -> Floats:
        return np.sum([weight * member.clv(shift) for weight, member in members], axis=0)

    base = clv(None)
    gains = {str(number): clv(shift) - base for number, shift in enumerate(shifts)}
    write_whole(pl.DataFrame({"clv": base} | gains), _path(job, "gains", slots))
