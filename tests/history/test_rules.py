"""The rules of the history, each on a few handwritten rows."""

from datetime import date, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.handwritten import day, history, payment, rows_of, run_of, standing, subscription

# Opens the export long before the others, so that their tenure is known.
OPENER = [payment("opener", "2020-01-01")]


def daily(customer, first, last, *, every=1):
    days = (day(last) - day(first)).days + 1
    return [(customer, (day(first) + timedelta(n)).isoformat()) for n in range(0, days, every)]


def test_nothing_after_as_of_is_used():
    payments = [*OPENER, *run_of("a", "2023-01-10", 12), *run_of("b", "2023-02-20", 3), payment("b", "2023-08-02")]
    payments += [payment("later", "2023-09-01"), payment("a", "2023-06-20", -10)]
    events = daily("a", "2023-01-01", "2023-12-31", every=2) + daily("b", "2023-02-20", "2023-12-31", every=5)
    whole = history(payments, events=events, as_of="2023-06-15")
    cut = history(
        [row for row in payments if row[1] <= date(2023, 6, 15)],
        events=[row for row in events if row[1] <= "2023-06-15"],
        as_of="2023-06-15",
    )
    for table in ("standing", "renewals", "lapses", "panel", "spells"):
        assert_frame_equal(getattr(whole, table), getattr(cut, table))
    assert whole.standing["customer_id"].to_list() == ["a", "b", "opener"]


def test_an_end_after_as_of_counts_only_once_announced():
    built = history(
        subscriptions=[
            subscription("silent", "2023-01-10", "2023-09-10"),
            subscription("told_later", "2023-01-10", "2023-09-10", cancelled_at="2023-07-01"),
            subscription("told", "2023-01-10", "2023-09-10", cancelled_at="2023-06-01"),
        ],
        as_of="2023-06-15",
    )
    assert built.standing["active"].all()
    assert built.standing.filter("cancelled")["customer_id"].to_list() == ["told"]


def test_an_annual_payer_is_active_all_year_and_decides_once():
    payments = [*OPENER, payment("a", "2022-03-01", 120, 12)]
    during = history(payments, as_of="2022-05-15")
    assert standing(during, "a")["active"]
    assert rows_of(during, during.renewals, "a").is_empty()
    after = history(payments, as_of="2023-05-15")
    assert rows_of(after, after.renewals, "a").select("date", "renewed").rows() == [(date(2023, 3, 1), False)]
    assert rows_of(after, after.panel, "a")["active"].sum() == 12


@pytest.mark.parametrize(
    "days",
    [
        ["2023-01-31", "2023-02-28", "2023-03-31", "2023-04-30", "2023-05-31"],
        ["2023-01-10", "2023-02-15", "2023-03-10", "2023-04-10", "2023-05-10"],
        ["2023-01-10", "2023-02-15", "2023-03-15", "2023-04-15", "2023-05-15"],
        ["2023-01-01", "2023-01-31", "2023-03-02", "2023-04-01", "2023-05-01"],
        ["2023-01-01", "2023-01-09", "2023-03-01", "2023-04-01", "2023-05-01"],
        ["2023-01-19", "2023-03-01", "2023-04-01", "2023-05-01", "2023-05-31"],
    ],
    ids=["the 31st", "retried", "retry moves the day", "two in one month", "paid ahead", "moved to the 1st"],
)
def test_drifting_billing_days_are_not_churn(days):
    built = history([*OPENER, *(payment("a", when) for when in days)], as_of="2023-05-31")
    now = standing(built, "a")
    assert (now["active"], now["spell"], now["number"], now["price"]) == (True, 0, 5, 10)
    assert rows_of(built, built.panel, "a")["active"].all()


def test_february_does_not_move_the_billing_day():
    built = history([payment("a", "2023-01-31"), payment("a", "2023-02-28")], as_of="2023-03-30")
    assert (standing(built, "a")["due"], standing(built, "a")["overdue"]) == (date(2023, 3, 31), False)


def test_lines_of_one_day_are_one_payment():
    now = standing(history([*run_of("a", "2023-01-05", 3, 10), *run_of("a", "2023-01-05", 3, 4)]), "a")
    assert (now["number"], now["price"], now["realised_revenue"]) == (3, 14, 42)


def test_a_double_charge_refunded_that_day_does_not_double_the_price():
    lines = [payment("a", "2023-01-05", amount) for amount in (10, -10, 10)]
    now = standing(history(lines), "a")
    assert (now["price"], now["realised_revenue"]) == (10, 10)


def test_a_refund_lowers_revenue_and_is_no_renewal():
    now = standing(history([*run_of("a", "2023-01-05", 2), payment("a", "2023-03-05", -4)], as_of="2023-04-01"), "a")
    assert (now["state"], now["number"], now["realised_revenue"]) == ("churned", 2, 16)


def test_a_one_off_purchase_changes_neither_price_nor_term():
    payments = [
        *run_of("a", "2023-01-05", 4),
        payment("a", "2023-02-14", 99),
        payment("a", "2023-04-09", 3, kind="extra"),
    ]
    now = standing(history(payments), "a")
    assert (now["number"], now["price"], now["realised_revenue"]) == (4, 10, 142)


def test_two_subscriptions_at_once_add_up_and_end_when_the_last_does():
    payments = [*run_of("a", "2023-01-01", 6, 10), *run_of("a", "2023-01-12", 6, 8)]
    assert standing(history(payments, as_of="2023-06-05"), "a")["price"] == 18
    assert standing(history(payments, as_of="2023-06-20"), "a")["price"] == 18
    gone = history(payments, as_of="2023-08-15")
    assert gone.spells.select("terms", "end").rows() == [(6, date(2023, 7, 12))]


def test_a_change_of_plan_is_not_churn():
    now = standing(
        history([*run_of("a", "2023-01-05", 3), payment("a", "2023-03-20", 100, 12)], as_of="2023-12-01"), "a"
    )
    assert (now["active"], now["spell"], now["term_months"], now["price"]) == (True, 0, 12, 100)
    rows = [subscription("a", "2023-01-05", "2023-03-12", 10), subscription("a", "2023-03-12", None, 25)]
    now = standing(history(subscriptions=rows, as_of="2023-03-20"), "a")
    assert (now["active"], now["spell"], now["price"], now["due"]) == (True, 0, 25, date(2023, 4, 12))


def test_a_known_end_is_churn_without_waiting_for_the_grace_period():
    built = history(subscriptions=[subscription("a", "2023-01-05", "2023-04-05")], as_of="2023-04-06")
    assert (standing(built, "a")["state"], standing(built, "a")["realised_revenue"]) == ("churned", 30)


def test_the_overdue_are_active_and_censored():
    payments = [*run_of("late", "2023-01-10", 3), *run_of("prompt", "2023-01-10", 4)]
    built = history(payments, as_of="2023-04-15")
    assert (standing(built, "late")["active"], standing(built, "late")["overdue"]) == (True, True)
    # The prompt payer's April renewal is left out too, or recent renewals would all look paid.
    assert built.renewals["date"].max() == date(2023, 3, 10)
    assert not built.panel.filter(pl.col("period") == 0)["settled"].any()
    assert standing(history(payments, as_of="2023-05-02"), "late")["state"] == "churned"


def test_a_return_after_the_grace_period_opens_a_spell():
    built = history([*OPENER, *run_of("a", "2023-01-10", 2), *run_of("a", "2023-06-10", 4)], as_of="2023-09-15")
    assert rows_of(built, built.lapses, "a").select("lapsed_months", "returned").rows() == [
        (1, False),
        (2, False),
        (3, True),
    ]
    now = standing(built, "a")
    assert (now["spell"], now["tenure"], now["cumulative_months"]) == (1, 4, 6)


def test_an_unfinished_month_is_neither_churn_nor_low_engagement():
    built = history(
        [*OPENER, *run_of("a", "2023-01-20", 5)],
        events=daily("a", "2023-01-20", "2023-06-02", every=2),
        as_of="2023-06-02",
    )
    now = standing(built, "a")
    assert (now["active"], now["engagement"]) == (True, "high")
    assert now["regularity"] == pytest.approx(15.5, abs=0.5)


def test_those_there_when_the_export_begins_are_not_new():
    payments = [payment("old", "2023-01-03"), payment("annual", "2023-02-10", 100, 12), payment("new", "2023-02-10")]
    built = history([*payments, payment("old", "2023-02-03")], as_of="2023-02-12")
    assert dict(built.standing.select("customer_id", "state").rows()) == {
        "annual": "established",
        "new": "new",
        "old": "established",
    }
    assert built.standing["tenure_known"].to_list() == [False, True, False]


def test_a_subscriptions_table_gives_the_tenure_that_payments_lack():
    built = history(run_of("a", "2023-01-10", 3), [subscription("a", "2021-03-10")])
    now = standing(built, "a")
    assert (now["tenure"], now["tenure_known"], now["realised_revenue"]) == (25, True, 30)
    assert built.renewals["date"].min() == date(2023, 1, 10)


def test_engagement_before_or_after_the_events_is_unknown_not_zero():
    payments = [*run_of("reads", "2023-01-01", 12), *run_of("idle", "2023-01-01", 12)]
    built = history(payments, events=daily("reads", "2023-05-01", "2023-08-31"), as_of="2023-12-31")
    idle = rows_of(built, built.panel, "idle")
    assert idle["regularity"].to_list() == [None] * 4 + [0] * 4 + [None] * 4
    assert idle["state"].to_list() == ["established"] * 4 + ["at_risk"] * 4 + ["established"] * 4


def test_without_events_there_are_no_engagement_levels():
    built = history([*OPENER, *run_of("a", "2023-01-10", 6)])
    assert built.states == ("registered", "new", "established", "churned")
    assert built.standing["engagement"].null_count() == 2


def test_there_is_one_new_state_for_each_trial_period():
    customers = [("a", date(2022, 12, 1)), ("undated", None), ("to_come", date(2024, 1, 1))]
    built = history([*OPENER, *run_of("a", "2023-01-10", 4)], customers=customers, history={"trial_periods": 2})
    assert rows_of(built, built.panel, "a")["state"].to_list() == [
        "registered",
        "new_1",
        "new_2",
        "established",
        "established",
    ]
    assert built.customers["customer_id"].to_list() == ["a", "opener"]


@pytest.mark.parametrize(
    ("period", "tenure", "lapsed"), [("week", 61, 40), ("month", 15, 10), ("quarter", 5, 4), ("year", 2, 1)]
)
def test_tenure_and_time_lapsed_count_periods(period, tenure, lapsed):
    built = history([*OPENER, *run_of("a", "2022-01-10", 15), *run_of("b", "2022-01-10", 5)], period=period)
    assert (standing(built, "a")["tenure"], standing(built, "b")["lapsed"]) == (tenure, lapsed)


def test_the_panel_holds_price_change_expiry_and_cumulative_buying():
    payments = [
        *OPENER,
        payment("a", "2023-01-10", 30, 3),
        payment("a", "2023-04-10", 36, 3),
        payment("a", "2023-09-10", 36, 3),
    ]
    built = history(payments, as_of="2023-09-30")
    panel = rows_of(built, built.panel, "a")
    assert panel["cumulative"].to_list() == [1, 2, 3, 4, 5, 6, 6, 6, 7]
    assert panel["expires"].arg_true().to_list() == [2, 5]
    assert panel["price_change"][:6].to_list() == pytest.approx([0, 0, 0, 0.2, 0.2, 0.2])
    assert panel["recurring_revenue"].to_list() == [10, 10, 10, 12, 12, 12, 0, 0, 12]
