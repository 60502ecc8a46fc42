"""A case is an export, a day, and for each customer what then happened and what the rivals forecast."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from benchmarks.accuracy.beta_geometric import beta_geometric_forecast
from benchmarks.accuracy.boosting import boosting_forecast
from benchmarks.accuracy.ledger import months_after, revenue_after
from benchmarks.accuracy.worlds import WORLDS
from benchmarks.accuracy.worlds.common import MONTHS, World


@dataclass(frozen=True)
class Case:
    name: str
    export: Path
    as_of: date
    truth: pl.DataFrame  # customer_id, actual, and a column for each rival
    horizon: int = 12
    overrides: tuple[str, ...] = ()


def rmse(scored: pl.DataFrame, forecast: str) -> float:
    return ((scored[forecast] - scored["actual"]) ** 2).mean() ** 0.5


def total_error(scored: pl.DataFrame, forecast: str) -> float:
    return scored[forecast].sum() / scored["actual"].sum() - 1


def with_rivals(actual: pl.DataFrame, *forecasts: pl.DataFrame) -> pl.DataFrame:
    for forecast in forecasts:
        actual = actual.join(forecast, on="customer_id", how="left", validate="1:1", maintain_order="left")
    return actual.fill_null(0.0)


def cached(path: Path, make: Callable[[], pl.DataFrame]) -> pl.DataFrame:
    if not path.exists():
        frame, partial = make(), path.with_suffix(".partial")
        path.parent.mkdir(parents=True, exist_ok=True)
        frame.write_parquet(partial)
        partial.replace(path)
    return pl.read_parquet(path)


def world_case(name: str, cache: Path, *, customers: int, seed: int, half: bool = False, quick: bool = False) -> Case:
    """The export is cut at its last day before it is written, so nothing later can leak to any forecaster."""
    simulate, as_of = WORLDS[name]
    label = f"{name}-half" if half else name
    folder = cache / f"{label}-{customers}-{seed}{'-quick' if quick else ''}"

    def make() -> pl.DataFrame:
        whole = simulate(customers, seed)
        export = cut(whole, months_after(as_of, -MONTHS // 2) if half else date.min, as_of)
        write_export(export, folder / "export")
        known = revenue_after(export["payments"], as_of, 12).select("customer_id")
        actual = revenue_after(whole["payments"], as_of, 12).join(known, on="customer_id", maintain_order="left")
        rivals = [beta_geometric_forecast(export["payments"], as_of, 12)]
        return with_rivals(actual, *rivals, *([] if half else [boosting_forecast(export, as_of, quick=quick)]))

    return Case(label, folder / "export", as_of, cached(folder / "truth.parquet", make))


def cut(world: World, after: date, until: date) -> World:
    tables = {}
    for name, rows in world.items():
        if name != "customers":
            day = pl.col("timestamp" if name == "events" else "date").cast(pl.Date)
            tables[name] = rows.filter(day.is_between(after, until, closed="right"))
    customers = world["customers"]
    if "registered_at" in customers.columns:
        return tables | {"customers": customers.filter(pl.col("registered_at") <= until)}
    return tables | {"customers": customers.join(tables["payments"], on="customer_id", how="semi")}


def write_export(world: World, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in world.items():
        rows.write_parquet(folder / f"{name}.parquet")
