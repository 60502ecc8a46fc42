"""The calendar and the tables that the worlds share."""

import numpy as np
import polars as pl

from keepworth.simulate.readers import END_MONTH, dates, first_day

World = dict[str, pl.DataFrame]

MONTHS = 48
FIRST_MONTH = END_MONTH - MONTHS
LAST_MONTH = END_MONTH + 11


def customer_ids(prefix: str, size: int) -> pl.Series:
    return prefix + pl.int_range(size, eager=True).cast(pl.String).str.zfill(6)


def join_months(rng: np.random.Generator, pace: np.ndarray, size: int) -> np.ndarray:
    """Months of joining, in order. `pace` has one weight a month and ends with the export."""
    return np.sort(rng.choice(np.arange(END_MONTH - len(pace), END_MONTH), size, p=pace / pace.sum()))


def billing_dates(month: int, day: np.ndarray, late: np.ndarray | int = 0) -> pl.Series:
    return dates(np.minimum(first_day(month) + day, first_day(month + 1) - 1) + late)
