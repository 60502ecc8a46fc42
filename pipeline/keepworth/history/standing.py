"""Each customer on as_of, and the spells that led there."""

import numpy as np
import polars as pl

from keepworth.history.arrays import NEVER, frame_of, labels_of
from keepworth.history.schema import SPELLS, STANDING
from keepworth.history.states import level_names, position_on, state_names
from keepworth.history.timeline import Timeline
from keepworth.periods import steps_between
from keepworth.records import Floats, Ints
from keepworth.settings import Settings


def current_prices(timeline: Timeline) -> Floats:
    """What each customer pays a term; NaN for the registered."""
    terms, term = timeline.terms, timeline.last_term
    price = np.append(terms.price, np.nan)[term]
    if timeline.scope.payments_from is not None:
        return price
    # The table says which of several subscriptions still run.
    running = timeline.subscriptions.monthly_amounts(np.full(len(term), timeline.as_of))
    several = np.bincount(timeline.subscriptions.customer, minlength=len(term)) > 1
    return np.where(several & (running > 0), (running * np.append(terms.term, np.nan)[term]).round(8), price)


def lapsed_since(timeline: Timeline) -> Ints:
    """The day after which each customer's lapsed months count. It is as_of or later while a renewal is open."""
    term = timeline.last_term
    return np.where(term < 0, timeline.known_from, np.append(timeline.terms.settled_on, 0)[term])


def standing_table(timeline: Timeline, settings: Settings) -> pl.DataFrame:
    terms, term, as_of = timeline.terms, timeline.last_term, timeline.as_of
    position = position_on(timeline, np.arange(len(term)), np.full(len(term), as_of), term, settings)
    due, since = np.append(terms.due, NEVER)[term], lapsed_since(timeline)
    still_open = (term >= 0) & (since >= as_of)
    return frame_of(
        STANDING,
        {
            "customer_id": timeline.source.customers["customer_id"],
            "state": labels_of(position.state, state_names(settings, with_engagement=timeline.activity is not None)),
            "active": position.active,
            "tenure": position.tenure,
            "lapsed": position.lapsed,
            "engagement": labels_of(position.level, level_names(settings)),
            "regularity": position.regularity,
            "plan": terms.plan.extend_constant(None, 1).gather(np.where(term < 0, len(terms.plan), term)),
            "term_months": np.append(terms.term, np.nan)[term],
            "price": current_prices(timeline),
            "realised_revenue": timeline.ledger.paid(-NEVER, as_of).round(6),
            "first_paid": timeline.first_paid,
            "due": due,
            "number": np.append(terms.number, 0)[term],
            "tenure_months": np.append(terms.tenure_months, 0)[term],
            "tenure_known": np.append(terms.tenure_known, True)[term],
            "spell": np.append(terms.spell, -1)[term],
            "cumulative_months": np.append(terms.cumulative_months, 0)[term],
            "lapsed_months": np.where(still_open, 0, steps_between(since, as_of, 1) + 1),
            "overdue": position.active & (due <= as_of),
            "cancelled": np.append(terms.notice, NEVER)[term] != NEVER,
        },
    )


def spells_table(timeline: Timeline) -> pl.DataFrame:
    terms, ledger = timeline.terms, timeline.ledger
    last = np.flatnonzero(~terms.renewed)
    first = last - terms.number[last] + 1
    term = terms.row_on(ledger.customer, ledger.day)
    spell = np.cumsum(terms.number == 1) - 1
    return frame_of(
        SPELLS,
        {
            "customer": terms.customer[last],
            "customer_id": timeline.source.customers["customer_id"].gather(terms.customer[last]),
            "start": terms.start[first],
            "end": np.where(terms.stop[last] <= timeline.as_of, terms.stop[last], NEVER),
            "terms": terms.number[last],
            "paid": np.bincount(spell[term[term >= 0]], ledger.amount[term >= 0], minlength=len(last)).round(6),
            "first_price": terms.price[first],
            "last_price": terms.price[last],
        },
    )
