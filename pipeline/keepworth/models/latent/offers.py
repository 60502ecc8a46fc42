"""The price that each subscriber was offered at renewal, worked out without looking at what they did.

A payments table holds the new price only for those who stayed. Using it for them, and the old price for leavers, makes
every rise look like a cause of loyalty. So no row's own outcome or next price is ever read here. Its offer is the one
logged in contacts, or else the median paid by the *other* customers who stood where it stood.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from keepworth.history.build import History
from keepworth.periods import add_months, month_of
from keepworth.records import Bools, Floats, Ints, Notice

NOTICE_DAYS = 92  # an offer older than this is not about the coming renewal
SAME_PRICE = 0.005  # as a share
_WITNESSES = 3  # other customers needed to vouch for a scheduled price


def renewal_offers(history: History) -> tuple[pl.DataFrame, list[Notice]]:
    return with_offers(history.renewals, history.contacts)


def with_offers(renewals: pl.DataFrame, contacts: pl.DataFrame) -> tuple[pl.DataFrame, list[Notice]]:
    """Adds `offered_price`, and `logged`: whether contacts has the row as getting an offer, or held out of one."""
    log, notices = _believable(renewals, _logged(renewals, contacts))
    row = log["row"].to_numpy()
    told, logged = np.full(renewals.height, np.nan), np.zeros(renewals.height, bool)
    told[row], logged[row] = log["offered_price"].to_numpy(), True
    offered = np.where(np.isnan(told), _scheduled(renewals, np.isnan(told)), told)
    return renewals.with_columns(offered_price=offered, logged=logged), notices


def same_price(one: pl.Expr, other: pl.Expr) -> pl.Expr:
    return (one - other).abs() <= SAME_PRICE * other.abs()


def day_numbers(dates: pl.Series) -> Ints:
    return dates.to_physical().to_numpy().astype(np.int64)


def next_row(customer: Ints, day: Ints, of_customer: Ints, of_day: Ints) -> Ints:
    """For each (`of_customer`, `of_day`), that customer's first row on or after that day; -1 where there is none."""
    if not len(customer):
        return np.full(len(of_customer), -1)
    key = (customer << 24) + day
    order = np.argsort(key, kind="stable")
    row = order[np.searchsorted(key[order], (of_customer << 24) + of_day).clip(max=len(key) - 1)]
    return np.where((customer[row] == of_customer) & (day[row] >= of_day), row, -1)


def _logged(renewals: pl.DataFrame, contacts: pl.DataFrame) -> pl.DataFrame:
    """The last price named to each row during its term. Those held out of a priced campaign have a null price."""
    held_out, priced = pl.col("control").fill_null(False), pl.col("offered_price") >= 0
    log = (
        contacts.with_columns(pl.col("campaign").fill_null(""))
        .filter(priced | (held_out & priced.any().over("campaign")))
        .with_columns(offered_price=pl.when(~held_out).then("offered_price"))
    )
    due, sent = day_numbers(renewals["date"]), day_numbers(log["date"])
    row = next_row(renewals["customer"].to_numpy(), due, log["customer"].to_numpy(), sent)
    log, sent, row = log.filter(row >= 0), sent[row >= 0], row[row >= 0]
    began = add_months(due[row], -renewals["term_months"].to_numpy()[row])
    return (
        log.with_columns(row=row)
        .filter((sent > began) & (due[row] - sent <= NOTICE_DAYS))
        .sort("row", pl.col("offered_price").is_not_null(), "date", "offered_price", "campaign")
        .select("row", "campaign", "offered_price")
    )


def _believable(renewals: pl.DataFrame, log: pl.DataFrame) -> tuple[pl.DataFrame, list[Notice]]:
    """Drops campaigns whose prices are not what stayers then paid, and those logged only once the outcome was known."""
    usual = renewals.select("renewed", "next_price", usual=pl.col("renewed").mean().over("term_months"))
    campaigns = (
        log.hstack(usual[log["row"]])
        .drop_nulls("offered_price")
        .unique(["row", "campaign"], keep="last")
        .group_by("campaign")
        .agg(
            stayed=pl.col("renewed").sum(),
            left=(~pl.col("renewed")).sum(),
            expected=pl.col("usual").sum(),
            paid_it=same_price(pl.col("next_price"), pl.col("offered_price")).sum(),
        )
        .sort("campaign")
    )
    dropped, notices = [], []
    for name, stayed, left, expected, paid_it in campaigns.iter_rows():
        if left == 0 and stayed - expected >= 8:
            cause = "everyone who got one stayed, so they were logged after the outcome"
        elif stayed == 0 and expected >= 8:
            cause = "everyone who got one left, so they were logged after the outcome"
        elif stayed >= 10 and paid_it < stayed / 2:
            cause = "most who stayed went on to pay something else"
        else:
            continue
        dropped.append(name)
        source = f'campaign "{name}"' if name else "contacts without a campaign"
        notices.append(Notice(message=f"The offered prices of {source} are not used as renewal prices: {cause}."))
    return log.filter(~pl.col("campaign").is_in(dropped)).unique("row", keep="last", maintain_order=True), notices[:5]


def _scheduled(renewals: pl.DataFrame, unlogged: Bools) -> Floats:
    """By renewal number and month; failing that a step-up by number, then a change of list price by month."""
    price, term = renewals["price"].to_numpy(), renewals["term_months"].to_numpy()
    witness = unlogged & (renewals["next_term_months"].to_numpy() == term)
    paid = np.where(witness, renewals["next_price"].to_numpy(), np.nan)
    product = group_numbers([term, price])
    # Nothing need be worked out for a price that too few ever moved from.
    moved = np.bincount(product, witness & (paid != price))
    rows = np.flatnonzero(moved[product] >= _WITNESSES - 1)
    product, paid, offered = product[rows], paid[rows], price.copy()
    month = month_of(day_numbers(renewals["date"])[rows])
    step = np.where(renewals["tenure_known"], 2 * renewals["number"] + (renewals["spell"] > 0), 0)[rows]

    prices = np.unique(paid[~np.isnan(paid)])
    vote = np.where(np.isnan(paid), -1, np.searchsorted(prices, paid))
    exact = _median_of_others([product, step, month], prices, vote)
    by_step = _median_of_others([product, step], prices, vote)
    by_month = _median_of_others([product, month], prices, vote)
    # For a price that most people leave, such as an introductory one, a month's median is only its step-ups.
    list_change = _median_of_others([product], prices, vote) == price[rows]
    fallback = np.where(list_change & ~np.isnan(by_month), by_month, price[rows])
    steps_up = ~np.isnan(by_step) & (by_step != price[rows])
    offered[rows] = np.where(np.isnan(exact), np.where(steps_up, by_step, fallback), exact)
    return offered


def group_numbers(keys: Sequence[np.ndarray]) -> Ints:
    """Numbers the distinct combinations of keys from 0, in their sorted order."""
    group, size = np.zeros(len(keys[0]), np.int64), 1
    for key in keys:
        rank = _ranks(key)
        width = int(rank.max(initial=0)) + 1
        if size * width > 2**62:
            group, size = _ranks(group), len(group)
        group, size = group * width + rank, size * width
    return _ranks(group)


def _ranks(key: np.ndarray) -> Ints:
    if len(key) and key.dtype.kind in "iub":
        key = key.astype(np.int64) - int(key.min())
        if key.max() < 4 * len(key) + 1000:
            return (np.cumsum(np.bincount(key) > 0) - 1)[key]
    return np.searchsorted(pl.Series(key).unique().sort().to_numpy(), key)


def _median_of_others(keys: Sequence[Ints], prices: Floats, vote: Ints) -> Floats:
    """The lower median of each row's group, leaving out the row itself. A vote is a place in `prices`; -1 abstains."""
    group, votes = group_numbers(keys), vote >= 0
    ordered = np.append(np.sort(group[votes] * len(prices) + vote[votes]) % max(len(prices), 1), [-1, -1])
    size = np.bincount(group[votes], minlength=group.max(initial=0) + 1)
    others = size[group] - votes
    middle = (np.cumsum(size) - size)[group] + (others - 1).clip(0) // 2
    median = ordered[middle + (votes & (vote <= ordered[middle]))]
    return np.append(prices, np.nan)[np.where(others >= _WITNESSES, median, -1)]
