"""Everything known of some customers up to as_of, as arrays. The history's tables are views of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from keepworth.history.activity import Activity, Coverage, measure_coverage
from keepworth.history.arrays import NEVER, days_of
from keepworth.history.charges import Ledger, ledger_and_charges
from keepworth.history.source import Source
from keepworth.history.subscriptions import Subscriptions
from keepworth.history.term_guide import TermGuide, infer_terms, learn_terms
from keepworth.history.terms import Terms, build_terms
from keepworth.periods import to_date
from keepworth.records import Ints, Record


class Scope(Record):
    """What is true of the export as a whole. It is learned once, so that every bucket of customers is read alike."""

    first_day: int
    payments_from: int | None  # None without a payments table
    observed_from: int  # earlier renewals are not evidence
    guide: TermGuide
    coverage: Coverage | None


@dataclass(frozen=True)
class Timeline:
    as_of: int
    scope: Scope
    source: Source
    subscriptions: Subscriptions
    ledger: Ledger
    terms: Terms
    grace_days: int

    @classmethod
    def of(cls, source: Source, as_of: int, grace_days: int, scope: Scope | None = None) -> "Timeline":
        source = source.cut(to_date(as_of))
        customers = source.customers.height
        subscriptions = Subscriptions.of(source.subscriptions)
        paid_on = days_of(source.payments["date"])
        payments_from = scope.payments_from if scope else int(paid_on.min()) if len(paid_on) else None
        ledger, charges = ledger_and_charges(
            source.payments, subscriptions, customers=customers, as_of=as_of, payments_from=payments_from
        )
        if scope is None:
            scope = Scope(
                first_day=int(charges.day.min(initial=as_of)),
                payments_from=payments_from,
                observed_from=subscriptions.observed_from(as_of) if payments_from is None else payments_from,
                guide=learn_terms(charges, as_of),
                coverage=measure_coverage(source.activity, charges.customer, charges.day, as_of) if customers else None,
            )
        first_day = scope.first_day if payments_from is None else payments_from
        registered_at = days_of(source.customers["registered_at"])
        seen_from_the_start = (registered_at >= first_day) & (registered_at != NEVER)
        seen_from_the_start[subscriptions.customer] = True
        terms = build_terms(
            charges,
            infer_terms(charges, scope.guide),
            subscriptions,
            seen_from_the_start=seen_from_the_start,
            first_day=first_day,
            as_of=as_of,
            grace_days=grace_days,
        )
        return cls(as_of, scope, source, subscriptions, ledger, terms, grace_days)

    @property
    def customers(self) -> int:
        return self.source.customers.height

    @cached_property
    def activity(self) -> Activity | None:
        coverage = self.scope.coverage
        return Activity.of(self.source.activity, self.customers, coverage) if coverage else None

    @cached_property
    def last_term(self) -> Ints:
        """Each customer's last term; -1 for the registered, who have bought none."""
        row = np.full(self.customers, -1)
        row[self.terms.customer[self.terms.last]] = np.flatnonzero(self.terms.last)
        return row

    @cached_property
    def first_paid(self) -> Ints:
        day = np.full(self.customers, NEVER)
        opening = np.roll(self.terms.last, 1)
        day[self.terms.customer[opening]] = self.terms.start[opening]
        return day

    @cached_property
    def known_from(self) -> Ints:
        day = np.minimum(days_of(self.source.customers["registered_at"]), self.first_paid)
        np.minimum.at(day, self.subscriptions.customer, self.subscriptions.start)
        unplaced = (day == NEVER)[self.ledger.customer]
        np.minimum.at(day, self.ledger.customer[unplaced], self.ledger.day[unplaced])
        return day
