"""The decide stage: spend, prices and campaigns, each from the scored customers."""

from concurrent.futures import ThreadPoolExecutor

from keepworth.decide.campaigns import decide_campaigns
from keepworth.decide.outcome import Outcome
from keepworth.decide.pricing import decide_prices
from keepworth.decide.spend import decide_spend
from keepworth.job import Job, Mapper
from keepworth.models.scoring import load_scored


def decide(job: Job, mapper: Mapper) -> None:
    scored = load_scored(job)
    # The spend plan reads no bucket, so it can be worked out while the other two wait for theirs.
    with ThreadPoolExecutor(1) as beside:
        spend = beside.submit(decide_spend, job, scored, mapper)
        outcomes: dict[tuple[str, str], Outcome] = {
            ("campaigns", "campaign"): decide_campaigns(job, scored, mapper),
            ("prices", "recommended_price"): decide_prices(job, scored, mapper),
            ("spend", "recommended_spend"): spend.result(),
        }
    for (table, column), outcome in outcomes.items():
        job.save(outcome.findings)
        outcome.table.write_parquet(job.work / f"{table}.parquet")
        scored = scored.with_columns(outcome.column.alias(column))
    scored.write_parquet(job.work / "customers.parquet", compression="lz4")
