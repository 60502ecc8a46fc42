"""The terms that each customer bought, and the spells they form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from keepworth.history.arrays import NEVER, following, key_of, latest, opens_run, run_start, running_sum
from keepworth.history.billing_cycle import Placed, grace_of, place_charges
from keepworth.history.charges import Charges
from keepworth.history.subscriptions import Subscriptions
from keepworth.records import Bools, Floats, Ints


@dataclass(frozen=True)
class Terms:
    """Sorted by customer and start."""

    customer: Ints
    start: Ints
    paid_on: Ints
    due: Ints  # the day on which it is renewed or not
    grace: Ints
    settled_on: Ints  # the last day on which a payment would still renew it
    stop: Ints  # the day the spell ended, on its last term; otherwise NEVER
    notice: Ints  # the day that end was announced; otherwise NEVER
    term: Floats
    price: Floats
    plan: pl.Series
    renewed: Bools
    last: Bools  # the customer's last
    number: Ints
    spell: Ints
    spell_start: Ints
    tenure_months: Floats  # on `due`
    tenure_known: Bools
    cumulative_months: Floats

    @cached_property
    def _keys(self) -> Ints:
        return key_of(self.customer, self.start)

    def row_on(self, customer: Ints, day: ArrayLike) -> Ints:
        """The term that each customer began last, by that day; -1 for none."""
        return latest(self._keys, customer, day)


def build_terms(
    charges: Charges,
    term: Floats,
    subscriptions: Subscriptions,
    *,
    seen_from_the_start: Bools,
    first_day: int,
    as_of: int,
    grace_days: int,
) -> Terms:
    placed = place_charges(charges, term, grace_days)
    head = np.flatnonzero(placed.opens_term)
    tail = np.flatnonzero(np.roll(placed.opens_term, -1))
    customer, term, opens_spell = charges.customer[head], term[head], placed.opens_spell[head]
    start, covered, grace = placed.start[head], placed.covered[tail], grace_of(term, grace_days)
    first = opens_run(customer)
    last, renewed = np.roll(first, -1), ~np.roll(opens_spell, -1)
    # Once the billing day has passed for good, the time still paid for is what counts.
    due = np.where(~renewed & (~last | (placed.due[head] + grace < as_of)), covered, placed.due[head])
    settled_on = np.where(renewed, due, covered) + grace

    opening = run_start(opens_spell)
    spell = running_sum(opens_spell.astype(np.int64), first) - 1
    # A first payment within one term of the export's first day may be anyone's renewal.
    there_before = (spell == 0) & (placed.due[head] - start > start - first_day) & ~seen_from_the_start[customer]
    end, notice = _known_ends(subscriptions, customer, charges.day[head], last, len(seen_from_the_start))
    end = np.where(renewed, NEVER, end)
    lapsed = ~renewed & (~last | (settled_on < as_of))
    price = _prices(charges, placed, opens_spell, running=last & (due > as_of))
    return Terms(
        customer=customer,
        start=start,
        paid_on=charges.day[head],
        due=due,
        grace=grace,
        settled_on=settled_on,
        stop=np.where(lapsed, np.minimum(end, due), end),
        notice=np.where(end == NEVER, NEVER, notice),
        term=term,
        price=_past_free_terms(price, opens_spell | charges.implied[head]),
        plan=charges.plan.gather(head),
        renewed=renewed,
        last=last,
        number=np.arange(len(head)) - opening + 1,
        spell=spell,
        spell_start=start[opening],
        tenure_months=running_sum(term, opens_spell).round(4),
        tenure_known=~there_before[opening],
        cumulative_months=running_sum(term, first).round(4),
    )


def _prices(charges: Charges, placed: Placed, opens_spell: Bools, *, running: Bools) -> Floats:
    """The charge nearest the billing day. Extras that come term after term are a second subscription."""
    group = np.cumsum(placed.opens_term) - 1
    head = np.flatnonzero(placed.opens_term)
    if len(head) == len(group):
        return charges.amount
    distance = np.abs(charges.day - placed.start)
    nearest = np.flatnonzero(distance == np.minimum.reduceat(distance, head)[group])
    price = charges.amount[nearest[opens_run(group[nearest])]]
    total, several = np.bincount(group, charges.amount), np.bincount(group) > 1
    closes = np.roll(opens_spell, -1)
    before = np.roll(several, 1) & ~opens_spell
    recurring = several & (before | following(several, closes, False))
    price = np.where(recurring, total, price)
    # The second subscription may not have been billed yet in the term that is running.
    to_come = running & ~several & np.roll(recurring, 1) & ~opens_spell
    return np.where(to_come, np.maximum(np.roll(price, 1), price), price)


def _past_free_terms(price: Floats, stated: Bools) -> Floats:
    """One or two free terms after paid ones are a coupon or a credit, and the price stands."""
    origin = run_start(stated | (price > 0))
    return np.where(np.arange(len(price)) - origin <= 2, price[origin], price)


def _known_ends(
    subscriptions: Subscriptions, customer: Ints, paid_on: Ints, last: Bools, customers: int
) -> tuple[Ints, Ints]:
    """For each term, the end and notice of the subscription it belongs to, if no payment has come since."""
    if len(subscriptions.customer) == 0:
        never = np.full(len(customer), NEVER)
        return never, never
    row = subscriptions.row_on(customer, paid_on + 1)
    end = np.where(last, subscriptions.final_ends(customers)[customer], subscriptions.end[row])
    end = np.where((row >= 0) & (end >= paid_on), end, NEVER)
    return end, np.minimum(subscriptions.notice[row], end)
