"""The base as it has been: counts over all customers, for the report and the gate."""

from datetime import date

from keepworth.records import Notice, Record


class BasePeriod(Record):
    """The period that ends on `end`."""

    end: date
    subscribers: int
    new: int
    returned: int
    churned: int
    recurring_revenue: float  # per period
    revenue: float  # paid in the period, net of refunds


class Cohort(Record):
    label: str  # when their first spell began
    customers: int
    active: list[float]  # share active 0, 1, 2... periods after starting, returns included


class BaseSummary(Record):
    as_of: date
    first_day: date
    customers: int
    active: int
    overdue: int
    unknown_tenure: int
    states: dict[str, int]  # customers on as_of, in the order of `History.states`
    periods: list[BasePeriod]
    cohorts: list[Cohort]
    notices: list[Notice]
