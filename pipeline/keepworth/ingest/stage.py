"""The ingest stage: an export in, five clean tables out."""

from pathlib import Path

import polars as pl

from keepworth.errors import InputError
from keepworth.ingest import tables as t
from keepworth.ingest.results import Ingested
from keepworth.job import Job, Mapper

_SCHEMAS = {
    "payments": t.PAYMENTS,
    "subscriptions": t.SUBSCRIPTIONS,
    "events": pl.Schema({"customer_id": pl.String(), "timestamp": pl.Date()}),
    "contacts": t.CONTACTS,
    "customers": t.CUSTOMERS,
}
_NAMES = {"paid_at": "date", "months_covered": "term_months"}


def _read(export: Path, table: str) -> pl.DataFrame:
    schema, frames = _SCHEMAS[table], []
    for path in sorted([*export.glob(f"{table}.*"), *export.glob(f"{table}/**/*.*")]):
        raw = pl.read_parquet(path) if path.suffix == ".parquet" else pl.read_csv(path, infer_schema=False)
        raw = raw.rename(_NAMES, strict=False)
        if "status" in raw.columns:
            raw = raw.filter(~pl.col("status").is_in(["failed", "pending"]).fill_null(False))
        columns = [pl.col(name) for name in raw.columns if table == "customers" and name not in schema]
        for name, kind in schema.items():
            text = (pl.col(name) if name in raw.columns else pl.lit(None)).cast(pl.String)
            if kind == pl.Date:
                text = text.str.slice(0, 10).str.to_date("%Y-%m-%d")
            elif kind == pl.Boolean:
                text = text.str.to_lowercase().is_in(["true", "1"])
            columns.append(text.cast(kind).alias(name))
        frames.append(raw.select(columns).select(*schema, pl.exclude(*schema)))
    return pl.concat(frames) if frames else pl.DataFrame(schema=schema)


def ingest(job: Job, mapper: Mapper) -> None:
    read = {table: _read(Path(job.export), table) for table in _SCHEMAS}
    kind = pl.when(pl.col("amount") < 0).then(pl.lit("refund")).otherwise(pl.lit("charge"))
    read["payments"] = read["payments"].with_columns(kind=kind.cast(t.PAYMENT_KINDS))
    read["subscriptions"] = read["subscriptions"].with_columns(
        pl.col("term_months").fill_null(1.0), pl.col("amount").clip(0)
    )
    paid = pl.concat(
        [read["payments"].select("customer_id", "date"), read["subscriptions"].select("customer_id", date="start")]
    )
    if paid.is_empty():
        raise InputError(f"{job.export} holds no payments or subscriptions.")
    as_of = job.settings.as_of or paid["date"].max()
    paid, day = paid.filter(pl.col("date") <= as_of), pl.col("timestamp")
    seen = read["events"].filter(day <= as_of)["timestamp"]
    read["events"] = (
        read["events"]
        .group_by("customer_id", month=((day.dt.year() - 1970) * 12 + day.dt.month() - 1).cast(pl.Int32))
        .agg(days=pl.lit(2, pl.UInt32).pow(day.dt.day() - 1).bitwise_or())
    )
    for table, frame in read.items():
        frame.write_parquet(job.work / f"ingest-{table}.parquet")
    found = {"first_date": paid["date"].min(), "last_payment_date": paid["date"].max(), "as_of": as_of}
    found |= {"events_from": seen.min(), "events_to": seen.max(), "customers": paid["customer_id"].n_unique()}
    job.save(Ingested.model_validate(found))


def load_tables(job: Job, slots: range) -> t.Tables:
    inside = t.slot_of(pl.col("customer_id")).cast(pl.Int32).is_between(slots.start, slots.stop, closed="left")
    return t.Tables(*(pl.read_parquet(job.work / f"ingest-{table}.parquet").filter(inside) for table in _SCHEMAS))


def rejected_rows(job: Job) -> pl.LazyFrame:
    return pl.LazyFrame(schema={"file": pl.String, "line": pl.Int64, "reason": pl.String})
