"""The tables of the history. `customer` is always a row number in `History.customers`.

Lengths of time are in months, except in the panel and the standing's `tenure` and `lapsed`, which count periods.
"""

import polars as pl

# One row for each term whose outcome is settled: its due day and grace period have passed.
RENEWALS = pl.Schema(
    {
        "customer": pl.Int64(),
        "date": pl.Date(),  # the day the term ended
        "term_months": pl.Float64(),
        "number": pl.Int64(),  # terms bought in this spell, this one included
        "tenure_months": pl.Float64(),  # of this spell on `date`; a lower bound unless tenure_known
        "tenure_known": pl.Boolean(),
        "spell": pl.Int64(),  # 0 for the first
        "cumulative_months": pl.Float64(),  # bought in all spells up to `date`
        "price": pl.Float64(),  # of the term that ended
        "plan": pl.String(),
        "renewed": pl.Boolean(),
        "next_price": pl.Float64(),  # null for leavers: an outcome, never a covariate
        "next_term_months": pl.Float64(),
    }
)
# One row for each finished month in which a lapsed or registered customer could have started: `date` < day <= `until`.
LAPSES = pl.Schema(
    {
        "customer": pl.Int64(),
        "date": pl.Date(),
        "until": pl.Date(),
        "lapsed_months": pl.Int64(),  # from 1
        "spell": pl.Int64(),  # of the spell that ended; -1 for the registered, who have never paid
        "cumulative_months": pl.Float64(),
        "term_months": pl.Float64(),  # of the last term; null for the registered
        "price": pl.Float64(),  # likewise
        "returned": pl.Boolean(),
        "returned_on": pl.Date(),
        "next_price": pl.Float64(),  # null unless returned
        "next_term_months": pl.Float64(),
    }
)
# One row for each customer known on as_of, in the order of `History.customers`.
STANDING = pl.Schema(
    {
        "customer_id": pl.String(),
        "state": pl.String(),  # one of `History.states`
        "active": pl.Boolean(),
        "tenure": pl.Int64(),  # periods begun in the current spell; 0 unless active
        "lapsed": pl.Int64(),  # periods begun since the last spell ended; 0 unless churned
        "engagement": pl.String(),  # null where unknown
        "regularity": pl.Float64(),  # active days in the last period; null where unknown
        "plan": pl.String(),
        "term_months": pl.Float64(),  # of the current or last term; null for the registered
        "price": pl.Float64(),  # likewise
        "realised_revenue": pl.Float64(),
        "first_paid": pl.Date(),
        "due": pl.Date(),  # when the current term ends, or the last one ended
        "number": pl.Int64(),
        "tenure_months": pl.Float64(),  # on `due`
        "tenure_known": pl.Boolean(),
        "spell": pl.Int64(),
        "cumulative_months": pl.Float64(),
        "lapsed_months": pl.Int64(),  # the month of LAPSES that as_of falls in; 0 while a renewal is still open
        "overdue": pl.Boolean(),  # past due, inside the grace period
        "cancelled": pl.Boolean(),  # the end of the subscription is already known
    }
)
# One row for each customer on each of the days as_of, as_of less one period, and so on: every period is a whole one.
PANEL = pl.Schema(
    {
        "customer": pl.Int64(),
        "period": pl.Int64(),  # 0 on as_of, negative before; sorted and without gaps within a customer
        "state": pl.String(),
        "settled": pl.Boolean(),  # false while a renewal due by that day may still be paid: censor these rows
        "active": pl.Boolean(),
        "tenure": pl.Int64(),
        "tenure_known": pl.Boolean(),
        "lapsed": pl.Int64(),
        "spell": pl.Int64(),
        "cumulative": pl.Int64(),  # periods active so far
        "term_months": pl.Float64(),
        "expires": pl.Boolean(),  # the term ends within the next period
        "price": pl.Float64(),
        "price_change": pl.Float64(),  # against the term before, as a share
        "recurring_revenue": pl.Float64(),  # the price spread over the periods of its term; 0 unless active
        "regularity": pl.Float64(),  # active days in the period that ends on that day; null where unknown
    }
)
# One row for each unbroken run of terms.
SPELLS = pl.Schema(
    {
        "customer": pl.Int64(),
        "customer_id": pl.String(),
        "start": pl.Date(),
        "end": pl.Date(),  # null while it runs
        "terms": pl.Int64(),
        "paid": pl.Float64(),
        "first_price": pl.Float64(),
        "last_price": pl.Float64(),
    }
)
