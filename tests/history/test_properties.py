from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from keepworth.history.activity import Activity, Coverage
from keepworth.history.arrays import stable_order
from keepworth.history.numbering import Numbering
from keepworth.history.tally import summarise, tally
from keepworth.periods import WEEK, first_day_of
from tests.handwritten import history, payment

FIRST = date(2022, 1, 1)
payments = st.lists(
    st.builds(
        payment,
        st.sampled_from("abc"),
        st.integers(0, 500).map(lambda n: (FIRST + timedelta(n)).isoformat()),
        st.sampled_from([0, 5, 10, 10, 120, -10]),
        st.sampled_from([None, WEEK, 1.0, 1.0, 12.0]),
    ),
    max_size=30,
).map(lambda rows: [payment("a", FIRST.isoformat()), *rows])
quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)


@quick
@given(payments, st.integers(0, 500))
def test_an_earlier_as_of_equals_the_export_cut_there_in_any_row_order(rows, days):
    as_of = FIRST + timedelta(days)
    whole, cut = history(rows, as_of=as_of), history([row for row in reversed(rows) if row[1] <= as_of], as_of=as_of)
    for table in ("standing", "renewals", "lapses", "panel"):
        assert_frame_equal(getattr(whole, table), getattr(cut, table))


@quick
@given(payments)
def test_the_summary_agrees_with_the_panel_and_the_money(rows):
    built = history(rows)
    summary = summarise([tally(built)], built.timeline.scope, built.as_of, built.settings)
    by_period = built.panel.group_by("period").agg(pl.col("active", "recurring_revenue").sum()).sort("period")
    assert [period.subscribers for period in summary.periods] == by_period["active"].to_list()
    assert [period.recurring_revenue for period in summary.periods] == pytest.approx(
        by_period["recurring_revenue"], abs=1e-5
    )
    assert sum(period.revenue for period in summary.periods) == sum(row[2] for row in rows)
    assert built.standing["realised_revenue"].sum() == sum(row[2] for row in rows)


@pytest.mark.parametrize("half_life", [np.inf, 20.0])
def test_bitmask_sums_equal_a_day_by_day_sum(half_life):
    rng = np.random.default_rng(0)
    months = 640 + np.arange(6)
    lengths = np.diff(first_day_of(np.append(months, 646)))
    masks = rng.integers(0, 2**lengths, (3, 6))
    table = pl.DataFrame(
        {"customer": np.repeat(range(3), 6), "month": np.tile(months, 3), "days": masks.ravel().astype(np.uint32)}
    )
    activity = Activity.of(table, 3, Coverage(first_month=640, days=(2**lengths - 1).tolist()))
    active = [
        [first_day_of(m) + d for m, mask in zip(months, row, strict=True) for d in range(31) if mask >> d & 1]
        for row in masks
    ]
    customer, since = rng.integers(0, 3, 50), first_day_of(640) + rng.integers(-20, 150, 50)
    before = since + rng.integers(0, 120, 50)
    expected = [
        sum(0.5 ** ((end - d) / half_life) for d in active[who] if start <= d < end)
        for who, start, end in zip(customer, since, before, strict=True)
    ]
    assert activity.days(customer, since, before, half_life=half_life)[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("customers", [0, 1, 7, 5000])
def test_numbering_equals_a_dictionary(customers):
    ids = [f"customer {n:05}" for n in range(customers)]
    asked = [f"customer {n:05}" for n in np.random.default_rng(0).integers(2 * customers + 3, size=20_000)]
    known = {name: number for number, name in enumerate(ids)}
    found = Numbering.of(pl.Series(ids, dtype=pl.String)).find(pl.Series(asked))
    assert found.tolist() == [known.get(name, -1) for name in asked]


@given(st.lists(st.sampled_from([0, 1, 5, 2**40, 2**62, -3]), max_size=40))
@settings(derandomize=True, deadline=None)
def test_stable_order_equals_a_stable_sort(keys):
    assert stable_order(np.array(keys, dtype=np.int64)).tolist() == sorted(range(len(keys)), key=keys.__getitem__)
