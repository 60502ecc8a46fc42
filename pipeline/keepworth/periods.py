"""The reporting period, and calendar arithmetic on days counted from 1970-01-01."""

from datetime import date, timedelta
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from keepworth.records import Ints

Period = Literal["week", "month", "quarter", "year"]

DAYS_PER_MONTH = 365.25 / 12
WEEK = 7 / DAYS_PER_MONTH
MONTHS_IN: dict[Period, float] = {"week": WEEK, "month": 1.0, "quarter": 3.0, "year": 12.0}

_EPOCH = date(1970, 1, 1)
_TABLED = 50_000  # days, or months, from 1970


def to_day(when: date) -> int:
    return (when - _EPOCH).days


def to_date(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


def _converted(values: ArrayLike, source: str, target: str) -> Ints:
    values = np.asarray(values, dtype=np.int64)
    if values.size > 100 and values.view(np.uint64).max() < _TABLED:  # unsigned, so that one pass checks both ends
        return _table(source, target).take(values)
    return values.astype(source).astype(target).astype(np.int64)


@cache
def _table(source: str, target: str) -> Ints:
    """Millions of rows share a few thousand days: convert each day once."""
    return np.arange(_TABLED).astype(source).astype(target).astype(np.int64)


def month_of(days: ArrayLike) -> Ints:
    """Months since January 1970."""
    return _converted(days, "datetime64[D]", "datetime64[M]")


def first_day_of(months: ArrayLike) -> Ints:
    return _converted(months, "datetime64[M]", "datetime64[D]")


def day_in_month(days: ArrayLike) -> Ints:
    """0 on the 1st."""
    return np.asarray(days, dtype=np.int64) - first_day_of(month_of(days))


def add_months(days: ArrayLike, months: ArrayLike, *, billing_day: Ints | None = None) -> Ints:
    """Whole months move along the calendar (31 January to 28 February); any other length counts in days.

    `billing_day` is the day in the month to aim for, which brings 28 February back to 31 March.
    """
    days, months = np.asarray(days, dtype=np.int64), np.asarray(months, dtype=float)
    whole = np.rint(months).astype(np.int64)
    month = month_of(days)
    aim = days - first_day_of(month) if billing_day is None else billing_day
    moved = np.minimum(first_day_of(month + whole) + aim, first_day_of(month + whole + 1) - 1)
    on_calendar = np.abs(months - whole) < 1e-9
    if on_calendar.all():
        return moved
    return np.where(on_calendar, moved, days + np.rint(months * DAYS_PER_MONTH).astype(np.int64))


def steps_between(start: ArrayLike, end: ArrayLike, months: float) -> Ints:
    """How many whole steps of `months` fit from `start` to `end`, rounded down."""
    start, end = np.asarray(start, dtype=np.int64), np.asarray(end, dtype=np.int64)
    if months != round(months):
        return (end - start) // round(months * DAYS_PER_MONTH)
    apart = month_of(end) - month_of(start)
    return (apart - (add_months(start, apart) > end)) // round(months)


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
