"""The decide stage: spend, prices and campaigns, each from the scored customers."""

from concurrent.futures import ThreadPoolExecutor

from keepworth.decide.campaigns import decide_campaigns
from keepworth.decide.outcome import Outcome
from keepworth.decide.pricing.stage import decide_prices, study_prices
from keepworth.decide.spend import decide_spend
from keepworth.job import Job, Mapper
from keepworth.models.scoring import load_scored


def decide(job: Job, mapper: Mapper) -> None:
    # What needs no worker goes on beside the rest.
    with ThreadPoolExecutor(1) as beside:
        study = beside.submit(study_prices, job)
        scored = load_scored(job)
        spend = beside.submit(decide_spend, job, scored, mapper)
        outcomes: dict[tuple[str, str], Outcome] = {
            ("campaigns", "campaign"): decide_campaigns(job, scored, mapper),
            ("prices", "recommended_price"): decide_prices(job, study.result(), scored, mapper),
            ("spend", "recommended_spend"): spend.result(),
        }
    for (table, column), outcome in outcomes.items():
        job.save(outcome.findings)
        outcome.table.write_parquet(job.work / f"{table}.parquet")
        scored = scored.with_columns(outcome.column.alias(column))
    scored.write_parquet(job.work / "customers.parquet", compression="lz4")
