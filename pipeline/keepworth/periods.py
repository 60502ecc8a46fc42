"""The reporting period, and calendar arithmetic on days counted from 1970-01-01."""

from datetime import date, timedelta
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from keepworth.records import Ints

Period = Literal["week", "month", "quarter", "year"]

DAYS_PER_MONTH = 365.25 / 12
WEEK = 7 / DAYS_PER_MONTH
MONTHS_IN: dict[Period, float] = {"week": WEEK, "month": 1.0, "quarter": 3.0, "year": 12.0}

_EPOCH = date(1970, 1, 1)


def to_day(when: date) -> int:
    return (when - _EPOCH).days


def to_date(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


def month_of(days: ArrayLike) -> Ints:
    """Months since January 1970."""
    return np.asarray(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def first_day_of(months: ArrayLike) -> Ints:
    return np.asarray(months).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def add_months(days: ArrayLike, months: ArrayLike) -> Ints:
    """Whole months move along the calendar (31 January to 28 February); any other length counts in days."""
    days, months = np.asarray(days, dtype=np.int64), np.asarray(months, dtype=float)
    whole = np.rint(months).astype(np.int64)
    month = month_of(days)
    moved = np.minimum(first_day_of(month + whole) + days - first_day_of(month), first_day_of(month + whole + 1) - 1)
    return np.where(np.abs(months - whole) < 1e-9, moved, days + np.rint(months * DAYS_PER_MONTH).astype(np.int64))


def add_periods(when: date, count: int, period: Period) -> date:
    """The day `count` periods on. The last day of a month leads to the last day of a month."""
    if period == "week":
        return when + timedelta(weeks=count)
    day, months = to_day(when), count * MONTHS_IN[period]
    if (when + timedelta(days=1)).day == 1:
        return to_date(int(add_months(day + 1, months)) - 1)
    return to_date(int(add_months(day, months)))


def discount_rate_per(period: Period, annual_rate: float) -> float:
    return float((1 + annual_rate) ** (MONTHS_IN[period] / 12) - 1)
