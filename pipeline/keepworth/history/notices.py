"""What in the history should give the reader pause."""

from collections import Counter

import numpy as np

from keepworth.history.timeline import Scope
from keepworth.periods import to_date
from keepworth.records import Floats, Notice
from keepworth.wording import count, percent


def history_notices(scope: Scope, flags: Counter[str], series: dict[str, Floats]) -> list[Notice]:
    subscribers = series["subscribers"]
    shocks = _mass_leaving(subscribers, series["churned"]) + _price_shock(subscribers, series["recurring_revenue"])
    return _tables(scope, flags) + shocks


def _tables(scope: Scope, flags: Counter[str]) -> list[Notice]:
    notices = []
    if flags["unpaid"] and scope.payments_from is not None:
        message = (
            f"For {count(flags['unpaid'], 'customer')} a subscription is running but no payment covers today. "
            "Payments are the record, so they count as lapsed or registered. "
            "If they pay another way, add those payments to the export."
        )
        notices.append(Notice(message=message))
    if scope.payments_from is None and scope.observed_from > scope.first_day:
        message = (
            f"No subscription ends before {to_date(scope.observed_from)}, though many began long before. Earlier "
            "leavers seem to be missing from the table, so retention is measured from that day on."
        )
        notices.append(Notice(message=message, level="info"))
    if scope.coverage is None and flags["activity"]:
        message = "Fewer than 5% of payers have any event, so engagement is not used. Check that the ids match."
        notices.append(Notice(message=message))
    return notices


def _mass_leaving(subscribers: Floats, churned: Floats) -> list[Notice]:
    rates = churned[1:] / subscribers[:-1].clip(1)
    if len(rates) < 4 or churned[-3:].max() < 10 or rates[-3:].max() < max(0.5, 4 * float(np.median(rates[:-3]))):
        return []
    message = (
        f"{percent(min(rates[-3:].max(), 1))} of the subscribers left within one recent period, far more than usual. "
        "If they did not, the export stops before `as_of`, or its `end` column holds the day paid until. Leave `end` "
        "empty while a subscription runs, or choose an earlier `--as-of`."
    )
    return [Notice(message=message)]


def _price_shock(subscribers: Floats, recurring: Floats) -> list[Notice]:
    if len(subscribers) < 6 or subscribers[-3:].min() < 100:
        return []
    price = (recurring / subscribers.clip(1)).clip(1e-9)
    changes = price[2:] / price[:-2] - 1
    if abs(changes[-1]) < max(0.08, 4 * float(np.median(np.abs(changes[:-2])))):
        return []
    message = (
        f"The average subscriber's price has moved by {percent(changes[-1], signed=True)} in the last two periods. The "
        "forecast takes the new prices to last. If this was a one-off discount or charge, use an earlier `--as-of`."
    )
    return [Notice(message=message)]
