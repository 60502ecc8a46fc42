"""Real data, read in place: three subscription businesses at several origins, and CDNOW."""

import math
from datetime import date
from pathlib import Path

import polars as pl

from benchmarks.accuracy.beta_geometric import beta_geometric_forecast
from benchmarks.accuracy.cases import Case, rmse, with_rivals
from benchmarks.accuracy.ledger import months_after, revenue_after

# Each origin leaves twelve whole months of outcomes.
ORIGINS = {
    "obs-sponsors": [date(2019, 12, 31), date(2020, 3, 31), date(2020, 6, 30), date(2020, 9, 30), date(2020, 12, 30)],
    "hackerspace-dues": [date(year, 6, 30) for year in range(2018, 2026)],
    "life-policies": [date(year, 12, 31) for year in range(2000, 2009, 2)],
}
# The rival is given whichever grace period, in days, turns out best. Keepworth keeps its defaults.
GRACES = (10, 25, 45, 62)


def subscription_cases(name: str, data: Path) -> list[Case]:
    export, ends, overrides = data / name, None, ()
    if name == "life-policies":
        policies = _read(export / "subscriptions.csv")
        payments, ends = _premiums(policies), policies.select("customer_id", "end")
    elif name == "hackerspace-dues":
        payments = _read(export / "payments.csv").rename({"paid_at": "date", "months_covered": "term_months"})
        overrides = ('inputs.payments.columns={date="paid_at", term_months="months_covered"}',)
    else:
        payments = _read(export / "payments.csv")

    def case(as_of: date, grace_days: int) -> Case:
        rival = beta_geometric_forecast(payments, as_of, 12, ends=ends, grace_days=grace_days)
        return Case(name, export, as_of, with_rivals(revenue_after(payments, as_of, 12), rival), overrides=overrides)

    def error(cases: list[Case]) -> float:
        return math.prod(rmse(case.truth, "beta_geometric") for case in cases)

    graces = GRACES if ends is None else GRACES[:1]
    return min(([case(as_of, grace) for as_of in ORIGINS[name]] for grace in graces), key=error)


def cdnow_case(data: Path) -> Case:
    path, as_of, months = data / "cdnow" / "purchases.csv", date(1997, 9, 30), 9
    purchases = _read(path).select(
        "customer_id", date=pl.col("date").cast(pl.String).str.to_date("%Y%m%d"), amount="dollar_value"
    )
    truth = with_rivals(revenue_after(purchases, as_of, months), _bg_nbd(purchases, as_of, months))
    return Case("cdnow", path, as_of, truth, months, ('inputs.payments.columns={amount="dollar_value"}',))


def _read(path: Path) -> pl.DataFrame:
    return pl.read_csv(path, try_parse_dates=True, schema_overrides={"customer_id": pl.String})


def _premiums(policies: pl.DataFrame) -> pl.DataFrame:
    """A premium falls due on each anniversary before the policy ends."""
    years = policies.join(pl.DataFrame({"year": range(16)}), how="cross")
    due = years.with_columns(date=pl.col("start").dt.offset_by(pl.format("{}y", "year")))
    return due.filter(pl.col("end").is_null() | (pl.col("date") < pl.col("end"))).select(
        "customer_id", "date", "amount", "term_months"
    )


def _bg_nbd(purchases: pl.DataFrame, as_of: date, months: int) -> pl.DataFrame:
    """BG/NBD for the number of purchases and Gamma-Gamma for their size, both from the lifetimes package."""
    from lifetimes import BetaGeoFitter, GammaGammaFitter

    days = purchases.filter(pl.col("date") <= as_of).group_by("customer_id", "date").agg(pl.col("amount").sum())
    summary = (
        days.sort("customer_id", "date")
        .group_by("customer_id", maintain_order=True)
        .agg(
            frequency=pl.len().cast(pl.Int64) - 1,
            recency=(pl.col("date").last() - pl.col("date").first()).dt.total_days() / 7,
            age=(as_of - pl.col("date").first()).dt.total_days() / 7,
            spend=pl.col("amount").slice(1).mean().fill_null(0),
        )
    )
    frequency, recency, age, spend = (summary[name].to_numpy() for name in ("frequency", "recency", "age", "spend"))
    weeks = (months_after(as_of, months) - as_of).days / 7
    count = BetaGeoFitter().fit(frequency, recency, age).predict(weeks, frequency, recency, age)
    sizes = GammaGammaFitter().fit(frequency[spend > 0], spend[spend > 0])
    size = sizes.conditional_expected_average_profit(frequency, spend)
    return summary.select("customer_id", bg_nbd=pl.Series(count * size))
