from datetime import date

import numpy as np
import polars as pl
import pytest

from keepworth.history.tally import summarise, tally
from tests.handwritten import history, run_of, simulated_payments, subscription

PAYMENTS = simulated_payments(np.random.default_rng(0), 800, lambda *_: 0.05)
HALVED = pl.when(pl.col("date") >= date(2022, 12, 1)).then(5.0).otherwise("amount")


def said(built):
    summary = summarise([tally(built)], built.timeline.scope, built.as_of, built.settings)
    return " ".join(notice.message for notice in summary.notices)


def test_a_steady_base_needs_no_notice():
    assert said(history(PAYMENTS)) == ""


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: history(PAYMENTS.with_columns(amount=HALVED)), "takes the new prices to last"),
        (lambda: history(PAYMENTS, as_of="2023-03-15"), "the export stops before"),
        (lambda: history(run_of("a", "2023-01-01", 6), [subscription("b", "2023-02-01")]), "no payment covers today"),
        (lambda: history(PAYMENTS, events=[("c000001", "2022-05-01")]), "engagement is not used"),
    ],
)
def test_what_would_mislead_is_named(build, words):
    assert words in said(build())


def test_a_table_that_dropped_its_old_leavers_is_measured_from_its_first_end():
    stayers = [subscription(f"s{n}", "2015-01-10") for n in range(100)]
    leavers = [subscription(f"l{n}", "2015-01-10", f"2022-{n % 12 + 1:02}-10") for n in range(60)]
    built = history(subscriptions=stayers + leavers, as_of="2023-01-05")
    assert built.renewals["date"].min() == date(2022, 1, 10)
    assert "measured from that day on" in said(built)
