"""The stage that compares this run with earlier ones: the gate, the trend and the track record."""

from itertools import count
from typing import get_args

from keepworth.history.summary import BaseSummary
from keepworth.ingest.results import Ingested, TableName
from keepworth.ingest.stage import load_tables
from keepworth.ingest.tables import SLOTS
from keepworth.job import Job, Mapper
from keepworth.models.results import Evidence, Valuation
from keepworth.records import Notice
from keepworth.store import gate
from keepworth.store.gaps import find_gaps
from keepworth.store.record import (
    ForecastPeriod,
    RecordedFile,
    RunRecord,
    changed_settings,
    recorded_settings,
)
from keepworth.store.results import PastRun, Review
from keepworth.store.runs import past_runs
from keepworth.store.track import track_record
from keepworth.store.versions import file_digest, versions

GAP_CUSTOMERS = 30_000  # enough to see a thin day


def review(job: Job, mapper: Mapper) -> None:
    everything = past_runs(job.out) if job.out else []
    run = _record(job, everything)
    earlier = [other for other in everything if other.figures.export == run.figures.export]
    previous = gate.baseline(run, earlier, by_pattern=job.by_pattern)
    notices = gate.inspect(run, previous, earlier, job.settings.operation)
    if job.accept:
        notices = [
            Notice(message=f"{notice.message} This was accepted.") if notice.level == "serious" else notice
            for notice in notices
        ]
    held = any(notice.level == "serious" for notice in notices)
    good = [other for other in earlier if not other.figures.held and other.figures.as_of < run.figures.as_of]
    good = [other for other in good if other.figures.currency == run.figures.currency]
    trend = {other.figures.as_of: other.figures for other in good if gate.same_footing(run, other)}
    changed = changed_settings(previous.settings, run.settings) if previous else []
    job.save(run.model_copy(update={"figures": run.figures.model_copy(update={"held": held})}))
    job.save(
        Review(
            previous=previous.figures if previous else None,
            changed_settings=changed + (["--model"] if previous and previous.saved_model != run.saved_model else []),
            trend=[trend[as_of] for as_of in sorted(trend)],
            notices=[*job.notices, *notices],
            held=held,
            track_record=track_record(job, run, good, mapper),
        )
    )


def _record(job: Job, earlier: list[RunRecord]) -> RunRecord:
    ingested, base, valuation = job.load(Ingested), job.load(BaseSummary), job.load(Valuation)
    sample = range(min(SLOTS, SLOTS * GAP_CUSTOMERS // max(base.customers, 1) + 1))
    figures = PastRun(
        name=_free_name(job, earlier),
        started=job.started.replace(microsecond=0),
        export=job.feed or job.export,
        as_of=ingested.as_of,
        currency=ingested.currency,
        period=job.settings.period,
        horizon=job.settings.value.horizon,
        customers=base.customers,
        active=base.active,
        model=job.load(Evidence).model,
        **valuation.model_dump(
            include={"customer_value", "customer_value_low", "customer_value_high", "customer_equity"}
        ),
    )
    described = {"table", "name", "fingerprint", "first_date", "last_date"}
    return RunRecord(
        number=max((run.number for run in earlier), default=0) + 1,
        figures=figures,
        export=job.export,
        settings=recorded_settings(job.settings),
        saved_model=file_digest(job.saved_model),
        versions=versions(),
        payers=ingested.customers,
        rows={table: ingested.rows(table) for table in get_args(TableName)},
        gaps=find_gaps(load_tables(job, sample), ingested.as_of, pinned=job.settings.as_of is not None),
        forecast=[ForecastPeriod(end=period.end, revenue=period.revenue) for period in valuation.projection],
        inputs=[
            RecordedFile(rows=file.rows - file.set_aside, **file.model_dump(include=described))
            for file in ingested.files
        ],
    )


def _free_name(job: Job, earlier: list[RunRecord]) -> str:
    stamp, taken = f"{job.started:%Y-%m-%dT%H%M%SZ}", {run.figures.name for run in earlier}
    names = (stamp if number == 1 else f"{stamp}-{number}" for number in count(1))
    return next(name for name in names if name not in taken and not (job.out and (job.out / name).exists()))
