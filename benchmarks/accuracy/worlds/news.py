"""The news publisher of `keepworth.simulate`, run on into its future."""

import polars as pl

from benchmarks.accuracy.worlds.common import LAST_MONTH, MONTHS, World
from keepworth.simulate.publisher import Publisher


def news(customers: int, seed: int) -> World:
    publisher = Publisher(customers=customers, seed=seed, months=MONTHS)
    months = list(publisher.run(until=LAST_MONTH + 1))
    tables = {name: pl.concat(getattr(month, name) for month in months) for name in ("payments", "contacts", "events")}
    return tables | {"customers": publisher.readers.table()}
