"""Software sold by the seat: no two invoices alike, and no events.

Terms are a month, a quarter or a year. Each account has a hidden health, a random walk pulled towards its own level.
Health moves its seats, so a shrinking invoice foretells a loss. An account leaves at a renewal if its health, less
noise, is under a bar (a probit); firms also fold at any time. The list price rises 5% about every thirteen months and
reaches each account at its next renewal. Invoices are paid up to two weeks late.
"""

import numpy as np
import polars as pl

from benchmarks.accuracy.worlds.common import (
    FIRST_MONTH,
    LAST_MONTH,
    MONTHS,
    World,
    billing_dates,
    customer_ids,
    join_months,
)

TERMS = np.array([1, 3, 12])
TERM_DISCOUNT = np.array([1.0, 0.93, 0.82])
BAR = np.array([-2.15, -1.65, -0.95])
TIERS = ("starter", "team", "business")
SEAT_PRICE = np.array([9.0, 15.0, 24.0])
SIZES = ("1-10", "11-50", "51+")
INDUSTRIES = ("agency", "education", "finance", "health", "retail", "software")
INDUSTRY_HEALTH = np.array([-0.20, 0.10, 0.25, 0.15, -0.30, 0.0])
PRICE_RISES = FIRST_MONTH + np.array([2, 14, 28, 40, 54])


def saas(customers: int, seed: int) -> World:
    rng = np.random.default_rng([seed, 1])
    ids = customer_ids("acct_", customers)
    joins = join_months(rng, 1.02 ** np.arange(MONTHS), customers)
    size = rng.choice(3, customers, p=[0.55, 0.33, 0.12])
    industry = rng.integers(len(INDUSTRIES), size=customers)
    tier = np.digitize(0.5 * size + rng.standard_normal(customers), [0.1, 1.2])
    term = np.digitize(0.4 * size + rng.standard_normal(customers), [0.35, 0.85])
    log_seats = 0.7 + 0.65 * size + 0.45 * rng.standard_normal(customers)
    deal = 1 - 0.3 * rng.beta(1, 4, customers)
    level = INDUSTRY_HEALTH[industry] + 0.12 * size + 0.45 * rng.standard_normal(customers)
    slowness = rng.exponential(2.0, customers)
    day = rng.integers(31, size=customers)

    health, due, lost = level.copy(), joins.copy(), np.zeros(customers, bool)
    folded, invoices = np.zeros(customers, bool), []
    for month in range(FIRST_MONTH, LAST_MONTH + 1):
        begun = joins < month
        health += begun * (0.08 * (level - health) + 0.20 * rng.standard_normal(customers))
        log_seats += (begun & ~lost) * (0.012 * health + 0.035 * rng.standard_normal(customers))
        folded |= begun & (rng.random(customers) < 0.004 / (1 + size))

        unproven = 0.45 * np.exp(-(month - joins) / 6, where=begun, out=np.zeros(customers))
        unhappy = health + rng.standard_normal(customers) < BAR[term] + unproven
        leaves = begun & (due == month) & (folded | unhappy)
        returns = lost & ~folded & (rng.random(customers) < 0.002 * np.exp(health))
        lost = (lost | leaves) & ~returns
        term[begun & (due == month) & ~lost & (health > 0.5) & (rng.random(customers) < 0.01)] = 2

        who = np.flatnonzero(((due == month) & ~lost) | returns)
        due[who] = month + TERMS[term[who]]
        seat_price = SEAT_PRICE[tier[who]] * 1.05 ** (month >= PRICE_RISES).sum() * deal[who] * TERM_DISCOUNT[term[who]]
        seats = np.maximum(1, np.exp(log_seats[who]).round())
        late = np.minimum(rng.poisson(slowness[who]), 14) * begun[who]
        invoices.append(
            pl.DataFrame(
                {
                    "customer_id": ids.gather(who),
                    "date": billing_dates(month, day[who], late),
                    "amount": (seats * seat_price * TERMS[term[who]]).round(2),
                    "term_months": TERMS[term[who]],
                    "plan": pl.Series(TIERS).gather(tier[who]),
                }
            )
        )
    traits = {"employees": pl.Series(SIZES).gather(size), "industry": pl.Series(INDUSTRIES).gather(industry)}
    return {"payments": pl.concat(invoices), "customers": pl.DataFrame({"customer_id": ids, **traits})}
