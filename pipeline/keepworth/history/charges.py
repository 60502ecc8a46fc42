"""The money of each customer: every movement in a ledger, and one charge for each day on which a term was paid."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from keepworth.history.arrays import days_of, key_of, opens_run
from keepworth.history.subscriptions import Subscriptions
from keepworth.records import Bools, Floats, Ints


@dataclass(frozen=True)
class Ledger:
    """Every amount received or refunded."""

    customers: int
    customer: Ints
    day: Ints
    amount: Floats

    def paid(self, after: int, until: int) -> Floats:
        inside = (self.day > after) & (self.day <= until)
        return np.bincount(self.customer[inside], self.amount[inside], minlength=self.customers).astype(float)


@dataclass(frozen=True)
class Charges:
    """Sorted by customer and day, one row a day."""

    customer: Ints
    day: Ints
    amount: Floats
    term: Floats  # months; NaN where the export does not say
    plan: pl.Series
    implied: Bools  # by a subscription rather than seen in payments
    afresh: Bools  # a subscription that replaces the one before


def ledger_and_charges(
    payments: pl.DataFrame, subscriptions: Subscriptions, *, customers: int, as_of: int, payments_from: int | None
) -> tuple[Ledger, Charges]:
    """Payments are the record from the day they begin. Before that day, or without them, subscriptions stand in."""
    row, day, afresh = subscriptions.charges(as_of if payments_from is None else payments_from - 1)
    implied = pl.DataFrame(
        {
            "customer": subscriptions.customer[row],
            "day": day,
            "amount": subscriptions.amount[row],
            "term": subscriptions.term[row],
            "plan": subscriptions.plan.gather(row),
            "afresh": afresh,
        }
    )
    paid = payments.select("customer", "amount", "kind", "plan", day=days_of(payments["date"]), term="term_months")
    money = implied if payments_from is None else paid
    ledger = Ledger(customers, *(money[name].to_numpy() for name in ("customer", "day", "amount")))
    lines = _with_subscribed_terms(_without_voided(paid), subscriptions)
    both = [implied.with_columns(implied=True), lines.with_columns(afresh=False, implied=False).drop("kind")]
    return ledger, _one_a_day(pl.concat(both, how="diagonal"))


def _without_voided(paid: pl.DataFrame) -> pl.DataFrame:
    """A line charged twice and refunded once on one day is one line."""
    lines = paid.filter(pl.col("kind") == "charge")
    same = ["customer", "day", "amount"]
    refunds = paid.filter(pl.col("kind") == "refund").with_columns(-pl.col("amount")).group_by(same).len("refunds")
    if refunds.is_empty():
        return lines
    lines = lines.with_row_index("line")
    refunded = lines.filter(pl.col("customer").is_in(refunds["customer"].implode()))
    copy = pl.int_range(pl.len()).over(same)
    voided = refunded.join(refunds, on=same, maintain_order="left").filter((copy > 0) & (copy <= pl.col("refunds")))
    return lines.filter(~pl.col("line").is_in(voided["line"].implode())).drop("line")


def _with_subscribed_terms(lines: pl.DataFrame, subscriptions: Subscriptions) -> pl.DataFrame:
    if len(subscriptions.customer) == 0:
        return lines
    row = subscriptions.row_on(lines["customer"].to_numpy(), lines["day"].to_numpy() + 1)
    term = pl.Series(np.where(row >= 0, subscriptions.term[row], np.nan), nan_to_null=True)
    plan = pl.when(pl.Series(row >= 0)).then(subscriptions.plan.gather(row.clip(0)))
    return lines.with_columns(pl.col("term").fill_null(term), pl.col("plan").fill_null(plan))


def _one_a_day(lines: pl.DataFrame) -> Charges:
    """Lines of one day add up. Where their terms differ, the longest term's lines are the charge."""
    key = key_of(lines["customer"].to_numpy(), lines["day"].to_numpy())
    order = np.argsort(key, kind="stable")
    opens = opens_run(key[order])
    shared = np.flatnonzero(~(opens & np.roll(opens, -1)))
    if len(shared):
        # A fixed order inside the day keeps the result free of the order of the files.
        ties = lines[order[shared]].with_columns(row=order[shared])
        by = ["customer", "day", "term", "amount", "plan"]
        order[shared] = ties.sort(by, descending=[False, False, True, True, False], nulls_last=True)["row"].to_numpy()
    first, group = order[opens], np.cumsum(opens) - 1
    term = lines["term"].to_numpy()
    counts = ~(term[order] < term[first][group])
    amount = np.bincount(group, lines["amount"].to_numpy()[order] * counts).astype(float)
    customer, day, implied, afresh = (
        lines[name].to_numpy()[first] for name in ("customer", "day", "implied", "afresh")
    )
    return Charges(customer, day, amount, term[first], lines["plan"].gather(first), implied, afresh)
