"""A chain of gyms with minimum terms.

Everyone pays monthly. On joining, a member is dealt a Weibull time after which they want to leave, shorter for those
who join in January; one in seven never does. A contract holds them for twelve months, and some then forget to cancel
for a while, so leaving peaks at month 12. The flexible plan costs more and holds nobody. Two years of members
predate the export. There are no events, and the export gives no term.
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

PLANS = ("contract", "flexible")
FEES = np.array([[29.0, 39.0, 55.0], [39.0, 49.0, 69.0]])  # by plan and club
CLUBS = ("suburb", "town", "flagship")


def gym(customers: int, seed: int) -> World:
    rng = np.random.default_rng([seed, 3])
    ids = customer_ids("M", customers)
    calendar = np.arange(-24, MONTHS)
    joins = join_months(rng, np.where(calendar % 12 == 0, 2.5, 1.0) * np.where(calendar < 0, 0.5, 1.0), customers)
    plan = (rng.random(customers) < 0.4).astype(int)
    club = rng.choice(3, customers, p=[0.4, 0.4, 0.2])
    age = np.clip(17 + rng.gamma(3, 6.5, customers), 18, 85).round()
    day = rng.integers(31, size=customers)

    def months_paid(who: np.ndarray, month: np.ndarray | int) -> np.ndarray:
        scale = 13 * np.exp(0.018 * (age[who] - 35) - 0.35 * (month % 12 == 0))
        wish = np.where(rng.random(len(who)) < 1 / 7, 1000, np.ceil(scale * rng.weibull(0.9, len(who))))
        forgets = (rng.random(len(who)) < 0.35) * rng.geometric(0.3, len(who))
        return np.where((plan[who] == 0) & (wish <= 12), 12 + forgets, wish)

    ends = joins + months_paid(np.arange(customers), joins)
    payments = []
    for month in range(FIRST_MONTH, LAST_MONTH + 1):
        rejoins = np.flatnonzero((ends < month - 1) & (rng.random(customers) < (0.025 if month % 12 == 0 else 0.003)))
        ends[rejoins] = month + months_paid(rejoins, month)
        ends[(joins < month) & (ends > month) & (rng.random(customers) < 0.004)] = month  # moves away, or defaults
        who = np.flatnonzero((joins <= month) & (month < ends))
        payments.append(
            pl.DataFrame(
                {
                    "customer_id": ids.gather(who),
                    "date": billing_dates(month, day[who], 5 * (rng.random(len(who)) < 0.03)),
                    "amount": FEES[plan[who], club[who]],
                    "plan": pl.Series(PLANS).gather(plan[who]),
                }
            )
        )
    members = pl.DataFrame({"customer_id": ids, "age": age, "club": pl.Series(CLUBS).gather(club)})
    return {"payments": pl.concat(payments), "customers": members}
