"""What gradient boosting is told about each customer on a given day: everything the export shows by then."""

from datetime import date

import polars as pl

from benchmarks.accuracy.ledger import DAYS_A_MONTH, GRACE_DAYS, charges_by, settled
from benchmarks.accuracy.worlds.common import World


def features(world: World, origin: date) -> pl.DataFrame:
    frame = _billing(world["payments"], origin)
    others = [_cash(world["payments"], origin), _traits(world["customers"], origin)]
    if "contacts" in world:
        others.append(_contacts(world["contacts"], origin))
    for other in others:
        frame = frame.join(other, on="customer_id", how="left")
    if "events" in world:
        frame = _with_activity(frame, world["events"], origin)
    return frame.sort("customer_id")


def _ago(column: str, origin: date) -> pl.Expr:
    return (origin - pl.col(column).cast(pl.Date)).dt.total_days()


def _billing(payments: pl.DataFrame, origin: date) -> pl.DataFrame:
    ago, amount, term = pl.col("ago"), pl.col("amount"), pl.col("term")
    current = pl.col("spell") == pl.col("spell").last()
    overdue = pl.col("overdue")
    coming = ((365 + overdue.clip(upper_bound=0)) / DAYS_A_MONTH / term).ceil()
    began = payments["date"].min()
    return (
        charges_by(payments, origin)
        .with_columns(ago=_ago("date", origin), overdue=_ago("due", origin), rate=amount / term)
        .group_by("customer_id")
        .agg(
            pl.col("amount", "term", "plan", "overdue", "rate", "spell").last(),
            *(pl.col("rate").shift(lag).last().alias(f"rate_{lag}_before") for lag in (1, 3, 6, 12)),
            since_last=ago.last(),
            since_first=ago.first(),
            maybe_older=(pl.col("date").first() - began).dt.total_days() < term.first() * DAYS_A_MONTH,
            charges=pl.len(),
            months_paid=term.sum(),
            spell_days=ago.filter(current).first(),
            spell_charges=current.sum(),
            spell_month=pl.col("date").filter(current).first().dt.month(),
            charges_at_price=(amount.rle_id() == amount.rle_id().last()).sum(),
            first_rate=pl.col("rate").first(),
            top_rate=pl.col("rate").max(),
            last_gap=pl.col("late").filter(pl.col("late") > GRACE_DAYS).last(),
            usual_lateness=pl.col("late").filter(pl.col("late") <= GRACE_DAYS).mean(),
        )
        .with_columns(
            *((pl.col("rate") / pl.col(f"rate_{lag}_before")).alias(f"rate_{lag}_before") for lag in (1, 3, 6, 12)),
            growth=pl.col("rate") / pl.col("first_rate"),
            scheduled=pl.when(overdue <= GRACE_DAYS).then(coming * amount).otherwise(0),
            months_a_spell=pl.col("months_paid") / pl.col("spell"),
            share_paid=pl.col("months_paid") * DAYS_A_MONTH / (pl.col("since_first") + DAYS_A_MONTH),
        )
    )


def _cash(payments: pl.DataFrame, origin: date) -> pl.DataFrame:
    rows = payments.filter(pl.col("date") <= origin).with_columns(ago=_ago("date", origin))
    ago, amount = pl.col("ago"), pl.col("amount")
    cash = (
        settled(rows)
        .group_by("customer_id")
        .agg(
            *((amount * (ago < days)).sum().alias(f"paid_{days}") for days in (92, 183, 365)),
            refunds=(amount < 0).sum(),
        )
    )
    if "status" not in rows.columns:
        return cash
    failures = rows.filter(status="failed").group_by("customer_id").agg(failures=pl.len(), since_failure=ago.min())
    return cash.join(failures, on="customer_id", how="left")


def _traits(customers: pl.DataFrame, origin: date) -> pl.DataFrame:
    return customers.with_columns(_ago(name, origin).alias(name) for name in customers.select(pl.col(pl.Date)).columns)


def _contacts(contacts: pl.DataFrame, origin: date) -> pl.DataFrame:
    columns = []
    for campaign in contacts["campaign"].unique().sort():
        sent = (pl.col("campaign") == campaign) & ~pl.col("control")
        columns.append(pl.col("ago").filter(sent).last().alias(f"since_{campaign}"))
        columns.append(pl.col("offered_price").filter(sent).last().alias(f"price_{campaign}"))
    rows = contacts.filter(pl.col("date") <= origin).sort("date").with_columns(ago=_ago("date", origin))
    return rows.group_by("customer_id").agg(columns)


def _with_activity(frame: pl.DataFrame, events: pl.DataFrame, origin: date) -> pl.DataFrame:
    """Active days in windows and smoothed, also per day subscribed, so that a newcomer does not look idle."""
    windows, half_lives, ago = (7, 14, 30, 60, 90, 180, 365), (10, 30, 90, 270), pl.col("ago")
    days = (
        events.select("customer_id", ago=_ago("timestamp", origin))
        .filter(ago >= 0)
        .group_by("customer_id", "ago")
        .len("visits")
    )
    covered = days["ago"].max() or 0
    sums = {f"days_{window}": ago < window for window in windows}
    sums |= {f"smooth_{life}": 0.5 ** (ago / life) for life in half_lives}
    sums |= {f"visits_{life}": pl.col("visits") * 0.5 ** (ago / life) for life in (30, 90)}
    activity = days.with_columns(**sums).group_by("customer_id").agg(pl.col(*sums).sum(), since_visit=ago.min())
    start = pl.col("spell_days").clip(upper_bound=covered) + 1
    stop = pl.col("overdue").clip(lower_bound=0)
    exposure = {
        life: life * (0.5 ** (stop / life) - 0.5 ** (start / life)).clip(lower_bound=0.01) for life in half_lives
    }
    return (
        frame.join(activity, on="customer_id", how="left")
        .with_columns(pl.col(*sums).fill_null(0))
        .with_columns((pl.col(f"smooth_{life}") / exposure[life]).alias(f"regularity_{life}") for life in half_lives)
        .with_columns(trend=(pl.col("smooth_30") + 0.5) / (pl.col("smooth_90") + 1.5))
    )
