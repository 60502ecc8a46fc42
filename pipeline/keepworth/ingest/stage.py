"""The ingest stage: an export in, five clean tables out."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import polars as pl

from keepworth.ingest import parts, span, verdicts
from keepworth.ingest.cache import Cache
from keepworth.ingest.catalogue import Catalogue, counted_rows, load
from keepworth.ingest.currencies import settle_currency
from keepworth.ingest.discovery import TABLES, find_sources
from keepworth.ingest.gather import merge_events, reduce_all
from keepworth.ingest.plans import plan_terms
from keepworth.ingest.reduce import Reduced
from keepworth.ingest.results import Ingested, InputFile
from keepworth.ingest.settle import Question, Settled, settle_bucket
from keepworth.ingest.tables import SLOTS, Tables
from keepworth.job import Job, Mapper
from keepworth.periods import to_date, to_day
from keepworth.records import Notice

REJECTED = pl.Schema({"file": pl.String(), "line": pl.Int64(), "reason": pl.String()})

_ROWS_A_BUCKET = 5_000_000
_CUSTOMERS_FOR_GAPS = 20_000

Files = dict[str, list[Reduced]]


def ingest(job: Job, mapper: Mapper) -> None:
    inputs = job.settings.inputs
    sources, notices = find_sources(job.export, job.settings)
    cache = Cache(job.cache / "ingest", job.work / "ingest")
    for folder in (job.cache, job.work):
        (folder / "ingest").mkdir(parents=True, exist_ok=True)
    entries, used = reduce_all(sources, cache, mapper)
    by_table = {table: [entry for entry in entries if entry.reduced.file.table == table] for table in TABLES}
    files: Files = {table: [entry.reduced for entry in found] for table, found in by_table.items()}
    for table in filter(files.__getitem__, TABLES):
        verdicts.check_table(table, files[table], inputs.max_unreadable)
    billing = files["payments"] or files["subscriptions"]
    if not _per_day(billing):
        raise verdicts.nothing_billed(billing)
    currency, rates = settle_currency({code for entry in entries for code in entry.reduced.currencies}, inputs)

    paths = {table: [path for entry in found for path in entry.parts] for table, found in by_table.items()}
    paths["events"], merged = merge_events(by_table["events"], cache, mapper)
    catalogue = Catalogue(
        parts={table: _inside(job, found) for table, found in paths.items()},
        rejected=_inside(job, (entry.folder / name for entry in entries for name in entry.reduced.rejected)),
        rates=rates,
        covariates=_covariates(files["customers"]),
    )
    settled = _settle(job, catalogue, files, mapper)
    verdicts.check_ids(files["payments"], settled)
    if not settled.charges + settled.starts:
        raise verdicts.nothing_billed(billing)
    as_of, late = span.settle_as_of(job.settings.as_of, settled.charges, settled.starts)
    billed = span.up_to(settled.charges + settled.starts, as_of)
    span.check_span(min(billed), as_of)
    customers = span.up_to(settled.first_days, as_of).total()
    catalogue = catalogue.model_copy(update={"dropped": settled.dropped})
    terms, doubts = _terms(job, catalogue, files, as_of, customers)

    notices += late + doubts
    for table in filter(files.__getitem__, TABLES):
        notices += verdicts.table_notices(table, files[table], settled)
    notices += verdicts.visitor_notices(files["events"], settled)
    seen = span.up_to(_per_day(files["events"]), as_of)
    job.save(catalogue.model_copy(update={"terms": terms}))
    job.save(
        Ingested(
            as_of=to_date(as_of),
            first_date=to_date(min(billed)),
            last_payment_date=to_date(max(billed)),
            events_from=to_date(span.first_real_day(seen, gap=span.EVENTS_GAP)) if seen else None,
            events_to=to_date(span.last_real_day(seen)) if seen else None,
            currency=currency,
            customers=customers,
            files=_described([entry.reduced.file for entry in entries], settled),
            notices=notices,
        )
    )
    cache.prune(used + merged)


def load_tables(job: Job, slots: range) -> Tables:
    """All the clean rows of the customers in these slots."""
    return load(job.work, job.load(Catalogue), slots)


def rejected_rows(job: Job) -> pl.LazyFrame:
    """Each row set aside, but for events that were merely left out, which are only counted."""
    catalogue = job.load(Catalogue)
    groups = filter(None, [catalogue.rejected, *catalogue.dropped.values()])
    listed = [parts.scan([job.work / name for name in names]).select(REJECTED.names()) for names in groups]
    return pl.concat([pl.LazyFrame(schema=REJECTED), *listed]).sort("file", "line")


def _settle(job: Job, catalogue: Catalogue, files: Files, mapper: Mapper) -> Settled:
    billed = _per_day(files["payments"] + files["subscriptions"])
    so_far = span.up_to(billed, to_day(job.settings.as_of)) if job.settings.as_of else billed
    question = Question(
        work=job.work,
        catalogue=catalogue,
        files={table: [one.file.name for one in found] for table, found in files.items()},
        identical_rows={table: getattr(job.settings.inputs, table).identical_rows for table in files},
        earliest=span.first_real_day(so_far or billed, gap=span.BILLING_GAP),
    )
    rows = sum(parts.count([job.work / name]) for table in TABLES for name in catalogue.parts[table])
    settled = Settled()
    for answer in mapper(partial(settle_bucket, question), parts.split(range(SLOTS), -(-rows // _ROWS_A_BUCKET))):
        settled.add(answer)
    return settled


def _terms(
    job: Job, catalogue: Catalogue, files: Files, as_of: int, customers: int
) -> tuple[dict[str, dict[str, float]], list[Notice]]:
    slots = range(min(SLOTS, -(-SLOTS * _CUSTOMERS_FOR_GAPS // customers)))
    charges = counted_rows(job.work, catalogue, "payments", slots)
    if charges is not None:
        charges = charges.filter(pl.col("kind") == "charge", pl.col("amount") > 0, pl.col("date") <= to_date(as_of))
    terms, notices = {}, []
    for table, evidence in (("payments", charges), ("subscriptions", None)):
        plans = {plan for one in files[table] for plan in one.plans_without_term}
        terms[table], doubts = plan_terms(plans, job.settings.inputs.terms, evidence)
        notices += doubts
    return terms, notices


def _covariates(files: Sequence[Reduced]) -> dict[str, str]:
    """A column is a number or a date only if it is so in every shard."""
    kinds: dict[str, set[str]] = {}
    for one in files:
        for name, found in one.covariates.items():
            kinds.setdefault(name, set()).update(found)
    return {name: found.pop() if len(found) == 1 else "text" for name, found in sorted(kinds.items()) if found}


def _described(files: Sequence[InputFile], settled: Settled) -> list[InputFile]:
    more: dict[tuple[str, str], dict[str, int]] = {}
    for (table, name, cause), rows in sorted(settled.reasons.items()):
        more.setdefault((table, name), {})[cause] = rows
    reasons = [file.reasons | more.get((file.table, file.name), {}) for file in files]
    return [
        file.model_copy(update={"reasons": found, "set_aside": sum(found.values())})
        for file, found in zip(files, reasons, strict=True)
    ]


def _per_day(files: Sequence[Reduced]) -> Counter[int]:
    per_day: Counter[int] = Counter()
    for one in files:
        per_day.update(one.per_day)
    return per_day


def _inside(job: Job, paths: Iterable[Path]) -> list[str]:
    return [path.relative_to(job.work).as_posix() for path in paths]
