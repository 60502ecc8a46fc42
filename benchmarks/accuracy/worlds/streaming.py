"""A streaming service whose viewers come and go.

Each viewer is in a hidden mood (hooked, casual or dormant) that jumps from month to month and sets both viewing and
cancelling. Each has a lasting taste for hopping: hoppers cancel when the mood passes and come back for the big
releases of March and October. Most start with a free month. The export gives no term, and events only from month 13.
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
from keepworth.simulate.readers import dates, first_day

PLANS = ("basic", "standard", "premium")
PRICES = np.array([7.99, 12.99, 17.99])
DEVICES = ("mobile", "tv", "web")

# By mood: hooked, casual, dormant.
NEXT_MOOD = np.array([[0.62, 0.30, 0.08], [0.10, 0.76, 0.14], [0.04, 0.14, 0.82]])
VIEWING_CHANCE = np.array([0.50, 0.16, 0.015])
CANCEL_IF_SETTLED = np.array([0.004, 0.012, 0.045])
CANCEL_IF_HOPPING = np.array([0.06, 0.32, 0.55])
CANCEL_AFTER_TRIAL = np.array([0.12, 0.30, 0.50])


def streaming(customers: int, seed: int) -> World:
    rng = np.random.default_rng([seed, 2])
    ids = customer_ids("u", customers)
    joins = join_months(rng, np.where(_big_release(np.arange(MONTHS)), 1.7, 1.0), customers)
    device = rng.choice(3, customers, p=[0.35, 0.45, 0.20])
    hopping = rng.beta(np.array([0.65, 0.35, 0.50])[device], 1.1)
    zeal = rng.gamma(8, 1 / 8, customers)
    plan = rng.choice(3, customers, p=[0.35, 0.45, 0.20])
    trial = rng.random(customers) < 0.7
    day = rng.integers(31, size=customers)

    mood = rng.choice(3, customers, p=[0.5, 0.35, 0.15])
    active, gone_for_good = np.zeros(customers, bool), np.zeros(customers, bool)
    payments, events = [], []
    for month in range(FIRST_MONTH, LAST_MONTH + 1):
        cancel = hopping * CANCEL_IF_HOPPING[mood] + (1 - hopping) * CANCEL_IF_SETTLED[mood]
        cancel = np.where(trial & (joins == month - 1), 1 - (1 - cancel) * (1 - CANCEL_AFTER_TRIAL[mood]), cancel)
        leaves = active & (rng.random(customers) < cancel)
        gone_for_good |= leaves & (rng.random(customers) < 0.55 - 0.45 * hopping)
        pull = (0.015 + 0.13 * hopping) * (2.5 if _big_release(month) else 1.0)
        away = (joins < month) & ~active & ~gone_for_good
        starts = (joins == month) | (away & (rng.random(customers) < pull))
        day[starts] = rng.integers(31, size=starts.sum())
        active = (active & ~leaves) | starts

        jumped = (rng.random(customers)[:, None] > NEXT_MOOD.cumsum(axis=1)[mood, :2]).sum(axis=1)
        drawn_in = (starts & (joins < month)) | (rng.random(customers) < 0.15 * _big_release(month))
        mood = np.where(drawn_in, 0, np.where(active & ~starts, jumped, mood))
        switches = active & (rng.random(customers) < 0.012)
        plan = np.clip(plan + switches * (1 - mood), 0, 2)

        who = np.flatnonzero(active)
        payments.append(
            pl.DataFrame(
                {
                    "customer_id": ids.gather(who),
                    "date": billing_dates(month, day[who]),
                    "amount": np.where(trial[who] & (joins[who] == month), 0.0, PRICES[plan[who]]),
                    "plan": pl.Series(PLANS).gather(plan[who]),
                }
            )
        )
        if month >= FIRST_MONTH + 12:
            who = np.flatnonzero(active | leaves)
            days = np.arange(first_day(month + 1) - first_day(month))
            after_billing = days >= np.minimum(day[who], days[-1])[:, None]
            allowed = np.where(after_billing, ~leaves[who, None], ~starts[who, None])
            chance = (VIEWING_CHANCE[mood] * zeal)[who, None]
            row, offset = np.nonzero(allowed & (rng.random(allowed.shape) < chance))
            viewing = {"timestamp": dates(first_day(month) + offset), "count": 1 + rng.poisson(1.0, len(row))}
            events.append(pl.DataFrame({"customer_id": ids.gather(who[row]), **viewing}))
    return {
        "payments": pl.concat(payments),
        "events": pl.concat(events),
        "customers": pl.DataFrame({"customer_id": ids, "device": pl.Series(DEVICES).gather(device)}),
    }


def _big_release(month: np.ndarray | int) -> np.ndarray:
    return np.isin(month % 12, (2, 9))
