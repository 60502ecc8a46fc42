"""The spend decision. It also serves `keepworth equity`, which should not wait for the pipeline to load."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

    from keepworth.decide.outcome import Outcome
    from keepworth.decide.spend.results import SpendFindings
    from keepworth.job import Job, Mapper


def decide_spend(job: Job, scored: pl.DataFrame, mapper: Mapper) -> Outcome[SpendFindings]:
    from keepworth.decide.spend.export import plan_spend
    from keepworth.history.summary import BaseSummary
    from keepworth.ingest.results import Ingested
    from keepworth.models.results import Valuation
    from keepworth.models.states import StateModel

    records = job.load(StateModel), job.load(BaseSummary), job.load(Valuation)
    return plan_spend(*records, scored, job.settings, currency=job.load(Ingested).currency)
