"""A weak or leaky rival would flatter or wrong the product, so the rivals are tested too."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks.accuracy.beta_geometric import beta_geometric_forecast, fit_beta_geometric
from benchmarks.accuracy.cases import cut
from benchmarks.accuracy.coverage import AS_OF
from benchmarks.accuracy.features import features
from benchmarks.accuracy.ledger import revenue_after
from benchmarks.accuracy.worlds import WORLDS


def test_the_beta_geometric_reproduces_fader_and_hardie():
    alive = np.array([1000, 869, 743, 653, 593, 551, 517, 491])
    counts = [*-np.diff(alive), alive[-1]]
    fitted = fit_beta_geometric(np.repeat(np.arange(8), counts), np.repeat(np.arange(8) < 7, counts))
    assert fitted == pytest.approx((0.668, 3.806), abs=0.002)


def test_the_beta_geometric_forecasts_its_own_world():
    rng, size = np.random.default_rng(0), 20_000
    joins, months = rng.integers(24, size=size), np.arange(36)
    ends = joins + rng.geometric(rng.beta(1.5, 8, size))
    customer, month = np.nonzero((joins[:, None] <= months) & (months < ends[:, None]))
    day = (np.datetime64("2024-01") + month).astype("datetime64[D]") + customer % 28
    payments = pl.DataFrame({"customer_id": customer, "date": day, "amount": 10.0})
    forecast = beta_geometric_forecast(payments, AS_OF, 12)["beta_geometric"].sum()
    assert forecast == pytest.approx(revenue_after(payments, AS_OF, 12)["actual"].sum(), rel=0.02)


def test_actual_revenue_is_net_of_refunds_and_only_from_known_customers():
    rows = [
        ("a", date(2024, 2, 29), 10, "paid"),
        ("a", date(2024, 3, 1), 10, "failed"),
        ("a", date(2024, 3, 4), 10, "paid"),
        ("a", date(2024, 3, 31), -3, "paid"),
        ("a", date(2024, 4, 1), 10, "paid"),
        ("left", date(2023, 1, 1), 10, "paid"),
        ("later", date(2024, 3, 1), 10, "paid"),
    ]
    payments = pl.DataFrame(rows, ["customer_id", "date", "amount", "status"], orient="row")
    assert revenue_after(payments, date(2024, 2, 29), 1).rows() == [("a", 7), ("left", 0)]


@pytest.mark.parametrize("name", WORLDS)
def test_features_use_nothing_after_their_origin(name):
    world, origin = WORLDS[name][0](300, 0), date(2024, 6, 15)
    assert_frame_equal(features(world, origin), features(cut(world, date.min, origin), origin))
