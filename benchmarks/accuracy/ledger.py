"""The benchmark's own reading of payments. It shares no code with Keepworth's, so a fault there cannot cancel out."""

from datetime import date

import polars as pl

DAYS_A_MONTH = 365.25 / 12
GRACE_DAYS = 25


def months_after(day: date, months: int) -> date:
    """A month's last day leads to a month's last day."""
    series = pl.Series([day])
    moved = series.dt.offset_by(f"{months}mo")
    return (moved.dt.month_end() if series.dt.month_end()[0] == day else moved)[0]


def settled(payments: pl.DataFrame) -> pl.DataFrame:
    return payments.filter(pl.col("status") != "failed") if "status" in payments.columns else payments


def revenue_after(payments: pl.DataFrame, as_of: date, months: int) -> pl.DataFrame:
    """For everyone who had been charged by `as_of`, what they paid in the months after it, net of refunds."""
    ahead = pl.col("date").is_between(as_of, months_after(as_of, months), closed="right")
    return (
        settled(payments)
        .group_by("customer_id")
        .agg(
            actual=pl.col("amount").filter(ahead).sum(),
            known=((pl.col("date") <= as_of) & (pl.col("amount") >= 0)).any(),
        )
        .filter("known")
        .drop("known")
        .sort("customer_id")
    )


def charges_by(payments: pl.DataFrame, as_of: date, *, grace_days: int = GRACE_DAYS) -> pl.DataFrame:
    """One row a customer and day of payment, with the day the next is `due`, how `late` it was, and its `spell`."""
    rows = settled(payments).filter(pl.col("date") <= as_of, pl.col("amount") >= 0)
    for name, default in (("term_months", 1), ("plan", "")):
        if name not in rows.columns:
            rows = rows.with_columns(pl.lit(default).alias(name))
    return (
        rows.group_by("customer_id", "date")
        .agg(pl.col("amount").sum(), term=pl.col("term_months").max(), plan=pl.col("plan").max())
        .sort("customer_id", "date")
        .with_columns(due=pl.col("date").dt.offset_by(pl.format("{}mo", "term")))
        .with_columns(late=(pl.col("date") - pl.col("due").shift().over("customer_id")).dt.total_days())
        .with_columns(spell=(pl.col("late") > grace_days).fill_null(True).cum_sum().over("customer_id"))
    )
