"""Which lapsed months saw a solicitation, and at what price.

A contact counts only if it came before the return, so a welcome message is no solicitation. Its month is judged on the
30 days that follow the contact: a return early in the next month is credited to it.
"""

import numpy as np
import polars as pl

from keepworth.history.arrays import days_of
from keepworth.history.build import History
from keepworth.models.latent.offers import day_numbers, next_row

RESPONSE_DAYS = 30


def lapse_offers(history: History) -> pl.DataFrame:
    return with_solicitations(history.lapses, history.contacts)


def with_solicitations(lapses: pl.DataFrame, contacts: pl.DataFrame) -> pl.DataFrame:
    """Adds `solicited`, `solicited_before` (in this lapse), `offered_price` (null if none was named) and `in_trial`
    (solicited by, or held out of, a campaign that has a control group).

    The months of one lapse are next to each other, in order.
    """
    rows, back_on = lapses.height, days_of(lapses["returned_on"])
    customer, spell = lapses["customer"].to_numpy(), lapses["spell"].to_numpy()
    contacts = contacts.with_columns(
        pl.col("control").fill_null(False),
        offered_price=pl.when(pl.col("offered_price") >= 0).then("offered_price"),
        in_trial=pl.col("control").any().over("campaign"),
    )
    sent = day_numbers(contacts["date"])
    row = next_row(customer, day_numbers(lapses["until"]), contacts["customer"].to_numpy(), sent)
    contacts, sent, row = contacts.filter(row >= 0), sent[row >= 0], row[row >= 0]
    # On the very day of a return, only a price marks a contact as an offer.
    in_time = sent < back_on[row] + contacts["offered_price"].is_not_null().to_numpy()
    contacts = (
        contacts.with_columns(row=row)
        .filter(in_time & (sent > day_numbers(lapses["date"])[row]))
        .sort("row", "control", "offered_price", "date", "in_trial", nulls_last=True)
        .unique("row", keep="first", maintain_order=True)
    )
    row, control, sent = contacts["row"].to_numpy(), contacts["control"].to_numpy(), day_numbers(contacts["date"])
    solicited, in_trial, offered = np.zeros(rows, bool), np.zeros(rows, bool), np.full(rows, np.nan)
    solicited[row], in_trial[row] = ~control, contacts["in_trial"].to_numpy()
    offered[row] = np.where(control, np.nan, contacts["offered_price"].to_numpy())

    opens = np.ones(rows + 1, bool)
    opens[1:-1] = (customer[1:] != customer[:-1]) | (spell[1:] != spell[:-1])
    earlier = np.cumsum(solicited) - solicited
    solicited_before = earlier > np.maximum.accumulate(np.where(opens[:-1], earlier, 0))

    after = (row + 1).clip(max=rows - 1)
    answered = row[~opens[row + 1] & (back_on[after] - sent <= RESPONSE_DAYS) & ~(solicited | in_trial)[after]]
    outcome, kept = np.arange(rows), np.ones(rows, bool)
    outcome[answered], kept[answered + 1] = answered + 1, False
    return lapses.with_columns(
        pl.col("returned", "returned_on", "next_price", "next_term_months").gather(outcome),
        solicited=solicited,
        in_trial=in_trial,
        solicited_before=solicited_before,
        offered_price=pl.Series(offered, nan_to_null=True),
    ).filter(kept)
