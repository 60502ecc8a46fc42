"""Clean tables from a few handwritten rows."""

from datetime import date

import numpy as np
import polars as pl

from keepworth.history.build import history_of
from keepworth.ingest import tables
from keepworth.periods import add_months, month_of, to_date, to_day
from keepworth.settings import Settings


def day(text):
    return text and date.fromisoformat(text)


def payment(customer, when, amount=10.0, term=1.0, kind=None):
    return customer, day(when), float(amount), kind or ("refund" if amount < 0 else "charge"), term, None


def run_of(customer, first, count, amount=10.0, *, every=1, term="stated"):
    """Payments on the same day of every month, or of every few months."""
    days = add_months(to_day(day(first)), every * np.arange(count))
    return [payment(customer, to_date(d).isoformat(), amount, every if term == "stated" else term) for d in days]


def subscription(customer, start, end=None, amount=10.0, term=1.0, cancelled_at=None):
    return customer, day(start), day(end), float(amount), term, None, day(cancelled_at)


def tables_of(payments=(), subscriptions=(), events=(), customers=None):
    activity = [(who, int(month_of(to_day(day(when)))), 1 << (day(when).day - 1)) for who, when in events]

    def table(rows, schema):
        return rows if isinstance(rows, pl.DataFrame) else pl.DataFrame(list(rows), schema=schema, orient="row")

    return tables.Tables(
        table(payments, tables.PAYMENTS),
        table(subscriptions, tables.SUBSCRIPTIONS),
        table(activity, tables.ACTIVITY),
        table([], tables.CONTACTS),
        table([] if customers is None else customers, tables.CUSTOMERS),
    )


def history(payments=(), subscriptions=(), events=(), customers=None, **settings):
    return history_of(tables_of(payments, subscriptions, events, customers), Settings(**settings))


def standing(built, customer):
    return built.standing.filter(pl.col("customer_id") == customer).row(0, named=True)


def rows_of(built, table, customer):
    return table.filter(pl.col("customer") == built.customers["customer_id"].index_of(customer))


def simulated_payments(rng, customers, churn, *, months=36, price=10.0, term=1, prefix="c", price_after=None):
    """Customers join evenly from January 2020. `churn(customer, renewal)` is the chance of leaving at each renewal."""
    start = to_day(date(2020, 1, 1)) + rng.integers(0, int(months * 30.4), customers)
    last_day = int(add_months(to_day(date(2020, 1, 1)), months)) - 1
    who, parts = np.arange(customers), []
    for number in range(months // term + 1):
        days = add_months(start[who], number * term)
        amount = np.broadcast_to(price_after(number) if price_after else price, customers)[who]
        parts.append(pl.DataFrame({"who": who, "day": days, "amount": amount * 1.0}).filter(days <= last_day))
        who = who[rng.random(len(who)) >= churn(who, number + 1)]
    return pl.concat(parts).select(
        customer_id=prefix + pl.col("who").cast(pl.String).str.zfill(6),
        date=pl.col("day").cast(pl.Int32).cast(pl.Date),
        amount="amount",
        kind=pl.lit("charge", tables.PAYMENT_KINDS),
        term_months=pl.lit(float(term)),
        plan=pl.lit(None, pl.String),
    )
