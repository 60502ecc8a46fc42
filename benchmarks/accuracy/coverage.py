"""How often the 90% intervals hold the truth, over repeated simulations.

An interval from the uncertainty of the fit is about the expected value, not about what one draw of the future pays. So
the truth is an expectation, with no discounting: exact in the plain world, and a mean over redrawn futures for the
publisher's total.
"""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.accuracy.cases import cut, write_export
from benchmarks.accuracy.ledger import months_after, settled
from benchmarks.accuracy.product import Run, value_here
from benchmarks.accuracy.worlds.common import LAST_MONTH, World, billing_dates, customer_ids, join_months
from benchmarks.accuracy.worlds.news import news
from keepworth.simulate.publisher import Publisher
from keepworth.simulate.readers import END_MONTH

AS_OF = date(2025, 12, 31)
SETTINGS = ("value.horizon=12", "value.annual_discount_rate=0")
PRICE = 10.0
PLAIN_MONTHS = 36
FUTURES = 8


@dataclass(frozen=True)
class Trial:
    customers_covered: float | None
    total_covered: bool
    total_error: float
    half_width: float  # of the total's interval, as a share of the total


def plain_hazard(renewal: np.ndarray, social: np.ndarray) -> np.ndarray:
    """Chance of leaving at a customer's first, second... renewal."""
    return (0.04 + 0.08 / renewal) * np.where(social, 1.5, 1.0)


def plain_world(customers: int, seed: int) -> tuple[World, pl.DataFrame]:
    """One monthly price, nothing hidden, nobody late and nobody returning: every customer's value is known exactly."""
    rng = np.random.default_rng([seed, 4])
    ids, joins = customer_ids("c", customers), join_months(rng, np.ones(PLAIN_MONTHS), customers)
    social, day = rng.random(customers) < 0.4, rng.integers(28, size=customers)
    stayed, payments = np.ones(customers, bool), []
    for month in range(END_MONTH - PLAIN_MONTHS, END_MONTH):
        stayed &= (month <= joins) | (rng.random(customers) > plain_hazard(np.maximum(month - joins, 1), social))
        who = np.flatnonzero(stayed & (joins <= month))
        payments.append(
            pl.DataFrame({"customer_id": ids.gather(who), "date": billing_dates(month, day[who]), "amount": PRICE})
        )
    renewals = (END_MONTH - joins)[:, None] + np.arange(12)
    value = PRICE * np.cumprod(1 - plain_hazard(renewals, social[:, None]), axis=1).sum(axis=1)
    channels = pl.DataFrame({"customer_id": ids, "channel": np.where(social, "social", "direct")})
    truth = pl.DataFrame({"customer_id": ids, "truth": value}).filter(stayed)
    return {"payments": pl.concat(payments), "customers": channels}, truth


def plain_trial(customers: int, seed: int, overrides: Sequence[str]) -> Trial:
    world, truth = plain_world(customers, seed)
    run = _run(world, overrides)
    covered = truth.join(run.customers, on="customer_id").select(pl.col("truth").is_between("clv_low", "clv_high"))
    return _trial(run.summary, truth["truth"].sum(), covered.mean().item())


def publisher_trial(customers: int, seed: int, overrides: Sequence[str]) -> Trial:
    """The harder test: no model is right here, and the interval allows only for the uncertainty of the fit."""
    totals = []
    for future in range(FUTURES):
        months = Publisher(customers=customers, seed=seed, future=future).run(until=LAST_MONTH + 1, events=False)
        paid = settled(pl.concat(month.payments for month in months))
        totals.append(paid.filter(pl.col("date").is_between(AS_OF, months_after(AS_OF, 12), "right"))["amount"].sum())
    run = _run(cut(news(customers, seed), date.min, AS_OF), overrides)
    return _trial(run.summary, float(np.mean(totals)), None)


def _run(world: World, overrides: Sequence[str]) -> Run:
    with tempfile.TemporaryDirectory() as export:
        write_export(world, Path(export))
        return value_here(Path(export), AS_OF, [*SETTINGS, *overrides])


def _trial(summary: dict, truth: float, customers_covered: float | None) -> Trial:
    low, total, high = (summary[f"customer_value{end}"] for end in ("_low", "", "_high"))
    return Trial(customers_covered, low <= truth <= high, total / truth - 1, (high - low) / 2 / total)
