"""The floor: one streaming group-by from events to active days per customer and month. Prints its seconds."""

import sys
import time
from pathlib import Path

import polars as pl


def active_days(events: Path) -> pl.DataFrame:
    stamp = pl.col("timestamp").dt.date()
    bit = pl.lit(2, pl.UInt32).pow(stamp.dt.day().cast(pl.UInt32) - 1)
    return (
        pl.scan_parquet(events / "*.parquet")
        .select("customer_id", month=stamp.dt.year() * 12 + stamp.dt.month(), days=bit)
        .group_by("customer_id", "month")
        .agg(pl.col("days").bitwise_or())
        .with_columns(pl.col("days").bitwise_count_ones())
        .collect(engine="streaming")
    )


if __name__ == "__main__":
    began = time.perf_counter()
    active_days(Path(sys.argv[1]))
    print(time.perf_counter() - began)
