from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from keepworth.simulate.publisher import NOTICE_DAYS, THANK_YOU_EFFECT, Publisher
from keepworth.simulate.readers import END_MONTH


def table(name, *, until=END_MONTH, events=False, **options):
    return pl.concat(getattr(month, name) for month in Publisher(**options).run(until=until, events=events))


@pytest.fixture(scope="module")
def world():
    months = list(Publisher(customers=30_000, months=24).run(until=END_MONTH, events=False))
    payments, contacts = (pl.concat(getattr(month, name) for month in months) for name in ("payments", "contacts"))
    paid = payments.filter(pl.col("amount") > 0, status="paid").sort("date")
    return payments, paid, contacts.filter(pl.col("date") < date(2025, 11, 1)).sort("date")


def with_next_payment(contacts, paid, within):
    options = {"on": "date", "by": "customer_id", "check_sortedness": False}
    joined = contacts.join_asof(paid, strategy="forward", tolerance=f"{within}d", **options)
    return joined.with_columns(pays=pl.col("amount").is_not_null())


def test_the_seed_decides_the_rows_and_events_change_nothing_else():
    first = table("payments", customers=200, months=12)
    assert_frame_equal(first, table("payments", customers=200, months=12, events=True))
    assert not first.equals(table("payments", customers=200, months=12, seed=1))


def test_futures_share_their_past():
    one, other = (table("payments", customers=500, months=12, until=END_MONTH + 6, future=n) for n in (0, 1))
    past = pl.col("date") <= date(2025, 12, 31)
    assert_frame_equal(one.filter(past), other.filter(past))
    assert not one.equals(other)


def test_nobody_pays_twice_for_a_term(world):
    _, paid, _ = world
    gaps = paid.with_columns(days=(pl.col("date").shift(-1).over("customer_id") - pl.col("date")).dt.total_days())
    assert gaps.filter(term_months=12)["days"].min() >= 365 - 14
    assert gaps.filter(term_months=1)["days"].min() >= 28 - 14


def test_failed_cards_and_refunds_are_there_but_few(world):
    payments, _, _ = world
    assert 0.03 < (payments["status"] == "failed").mean() < 0.10
    assert 0.005 < (payments["amount"] < 0).mean() < 0.015


def test_stayers_pay_the_price_offered_and_higher_prices_lose_more(world):
    _, paid, contacts = world
    tests = contacts.filter(pl.col("offered_price") < 20, campaign="price_test")
    offers = with_next_payment(tests, paid, NOTICE_DAYS + 14)
    stayers = offers.filter(term_months=1)
    # The few others left, and came back at the list price within days.
    assert (stayers["amount"] == stayers["offered_price"]).mean() > 0.995
    staying = dict(offers.group_by("offered_price").agg(pl.col("pays").mean()).iter_rows())
    assert staying[9.0] > staying[12.0] > staying[18.0]


def test_the_control_group_shows_the_stated_effect_of_the_thank_you(world):
    _, paid, contacts = world
    monthly = paid.group_by("customer_id").agg(pl.col("term_months").max()).filter(term_months=1)
    thanked = contacts.filter(campaign="thank_you").join(monthly, on="customer_id", how="semi", maintain_order="left")
    staying = dict(with_next_payment(thanked, paid, 45).group_by("control").agg(pl.col("pays").mean()).iter_rows())
    # Failed cards, which a gift does not mend, dilute it a little.
    assert np.log(np.log(staying[False]) / np.log(staying[True])) == pytest.approx(THANK_YOU_EFFECT, abs=0.2)


def test_win_back_offers_bring_more_back(world):
    _, paid, contacts = world
    offers = with_next_payment(contacts.filter(campaign="win_back"), paid, 27)
    returning = dict(offers.group_by("control").agg(pl.col("pays").mean()).iter_rows())
    assert returning[False] > 2 * returning[True] > 0


def test_nobody_reads_before_registering():
    readers = Publisher(customers=300, months=12).readers.table()
    visits = table("events", customers=300, months=12, events=True).join(readers, on="customer_id")
    assert (visits["timestamp"].dt.date() >= visits["registered_at"]).all()
