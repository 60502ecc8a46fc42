"""Campaign selection (Marmol et al. 2021): the most lifetime value that a budget can buy, and a bound on the rest."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

    from keepworth.decide.campaigns.results import CampaignFindings
    from keepworth.decide.outcome import Outcome
    from keepworth.job import Job, Mapper


def decide_campaigns(job: Job, scored: pl.DataFrame, mapper: Mapper) -> Outcome[CampaignFindings]:
    # Imported here so that `keepworth campaigns`, which needs only the solvers, does not load the models.
    from keepworth.decide.campaigns.nightly import decide

    return decide(job, scored, mapper)
