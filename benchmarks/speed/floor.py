"""The floor: one streaming group-by from events to active days per customer and month. Prints its seconds."""

import sys
import time
from pathlib import Path

import polars as pl


def active_days(events: pl.LazyFrame) -> pl.DataFrame:
    """A customer's month is one hashed integer: grouping by the text id and the month takes twice as long."""
    stamp = pl.col("timestamp").dt.date()
    month = (stamp.dt.year() * 12 + stamp.dt.month()).cast(pl.UInt64)
    bit = pl.lit(2, pl.UInt32).pow(stamp.dt.day().cast(pl.UInt32) - 1)
    return (
        events.select(customer_month=pl.col("customer_id").hash() + month, days=bit)
        .group_by("customer_month")
        .agg(pl.col("days").bitwise_or())
        .with_columns(pl.col("days").bitwise_count_ones())
        .collect(engine="streaming")
    )


if __name__ == "__main__":
    began = time.perf_counter()
    active_days(pl.scan_parquet(Path(sys.argv[1], "*.parquet")))
    print(time.perf_counter() - began)
