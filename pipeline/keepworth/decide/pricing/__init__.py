"""Relationship pricing (Lewis 2005): the price to offer each subscriber and each lapsed customer."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

    from keepworth.decide.outcome import Outcome
    from keepworth.decide.pricing.results import PricingFindings
    from keepworth.job import Job, Mapper

__all__ = ["decide_prices"]


def decide_prices(job: "Job", scored: "pl.DataFrame", mapper: "Mapper") -> "Outcome[PricingFindings]":
    # Reading the findings, as the report does, should not load the solver.
    from keepworth.decide.pricing import stage

    return stage.decide_prices(job, scored, mapper)
