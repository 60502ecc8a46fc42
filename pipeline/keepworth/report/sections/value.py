"""Where the value lies, how it will arrive, and who could take it away."""

import numpy as np
import polars as pl

from keepworth.report.blocks import Column, Figures, Gap, Panel, Section, Table, field
from keepworth.report.charts import BLUE, GREY, INK, SKY, Axis, Series, date_axis, plot, share_axis
from keepworth.report.phrases import share, signed_percent
from keepworth.report.run import Run
from keepworth.report.sections.breakdowns import breakdown_panels
from keepworth.wording import count, day, number, percent, state

_AT_RISK_SHOWN = 250


def value_section(run: Run) -> Section:
    worth = run.customers.select(pl.col("clv").filter("active")).to_series().drop_nulls().sort().to_numpy()
    figures = [
        ("Worth of the average subscriber", run.money(float(worth.mean()) if len(worth) else None)),
        ("Worth of all subscribers", run.money(float(worth.sum()))),
        (
            "Worth of those not subscribing",
            run.money(run.customers.select(pl.col("clv").filter(~pl.col("active")).sum()).item()),
        ),
        ("Payments expected, undiscounted", run.money(run.valuation.expected_revenue)),
    ]
    parts = [
        *_projections(run),
        _distribution(run, worth),
        _concentration(run, worth),
        *breakdown_panels(run),
        _time_in_state(run),
        _at_risk(run),
    ]
    lede = f"What today's customers should bring in the {run.horizon} to {day(run.valuation.horizon_end)}."
    return Section("value", "Value", lede, parts, Figures(figures))


def _projections(run: Run) -> list[Panel]:
    ahead, period = run.valuation.projection, run.settings.period
    if not ahead:
        return []
    past, ends = run.base.periods[-max(len(ahead) * 2 // 3, 4) :], field(ahead, "end")
    subscribers = [
        Series("All subscribers so far", field(past, "end"), field(past, "subscribers"), INK),
        Series(
            "Today's customers, forecast",
            [run.base.as_of, *ends],
            [run.base.active, *field(ahead, "subscribers")],
            BLUE,
            "dashed",
        ),
    ]
    revenue = [
        Series("Paid", field(past, "end"), field(past, "revenue"), GREY, "bars"),
        Series("Today's customers", ends, field(ahead, "revenue"), BLUE, "bars"),
        Series("Future customers", ends, field(ahead, "future_revenue"), SKY, "bars"),
    ]
    return [
        Panel(
            "Subscribers ahead",
            f"With no new customers, {count(run.base.active, 'subscriber')} would become "
            f"{number(ahead[-1].subscribers)} by {day(ahead[-1].end)}.",
            [plot(subscribers, x=date_axis("Date"), y=Axis("Subscribers", whole=True))],
            "The forecast includes lapsed customers who come back.",
        ),
        Panel(
            "Revenue ahead",
            f"Today's customers should pay {run.money(run.valuation.expected_revenue)}, "
            f"and future ones {run.money(sum(field(ahead, 'future_revenue')))}.",
            [plot(revenue, x=date_axis("Date"), y=run.money_axis(f"Payments a {period}, undiscounted"))],
            f"New customers are taken to arrive as in the last year: "
            f"{number(run.valuation.arrivals_per_period, 1)} a {period}.",
        ),
    ]


def _distribution(run: Run, worth: np.ndarray) -> Panel | Gap:
    if len(worth) < 5 or worth[0] == worth[-1]:
        return Gap("The spread of value", "Needs five subscribers who differ in value.")
    low, median, high, top = np.quantile(worth, [0.1, 0.5, 0.9, 0.995])
    start = min(worth[0], 0)
    top = max(min(top, max(3 * high, median + 1)), start + 1e-6)  # a few giants would squeeze everyone into one bar
    bins = 30 if len(worth) > 500 else 15
    size = 10 ** np.floor(np.log10((top - start) / bins))
    width = next(size * step for step in (1, 2, 2.5, 5, 10) if size * step * bins >= top - start)
    edges = np.arange(np.floor(start / width), np.floor(top / width) + 2) * width
    counts = np.histogram(worth, edges)[0]
    beyond = len(worth) - counts.sum()
    axis = run.money_axis("Worth of a subscriber")
    x = Axis(
        axis.label, lambda middle: f"{run.price(middle - width / 2)} to {run.price(middle + width / 2)}", axis.tick
    )
    series = Series("Subscribers", (edges[:-1] + width / 2).tolist(), counts.tolist(), style="bars")
    return Panel(
        "The spread of value",
        f"The middle subscriber is worth {run.money(median)}; eight in ten lie between {run.money(low)} "
        f"and {run.money(high)}.",
        [plot([series], x=x, y=Axis("Subscribers", whole=True))],
        f"Beyond the chart: {count(beyond, 'subscriber')}, worth up to {run.money(worth[-1])}." if beyond else "",
    )


def _concentration(run: Run, worth: np.ndarray) -> Panel | Gap:
    gains = np.maximum(worth[::-1], 0)
    if len(gains) < 5 or not gains.any():
        return Gap("Concentration", "Needs five subscribers, some of them worth more than nothing.")
    shares = np.arange(0, 101, 2) / 100
    held = np.interp(shares, np.linspace(0, 1, len(gains) + 1), np.r_[0, gains.cumsum() / gains.sum()])
    series = [
        Series("Your subscribers", shares.tolist(), held.clip(max=1).tolist(), style="area"),
        Series("If all were equal", [0.0, 1.0], [0.0, 1.0], GREY, "dashed"),
    ]
    largest = gains[0] / gains.sum()
    return Panel(
        "Concentration",
        f"The most valuable tenth of subscribers hold {percent(held[5])} of subscribers' value.",
        [plot(series, x=share_axis("Subscribers, most valuable first"), y=share_axis("Share of value"))],
        f"One customer alone holds {percent(largest)}, so the total turns on what they do." if largest > 0.05 else "",
    )


def _time_in_state(run: Run) -> Panel | Gap:
    topic = "Markov against semi-Markov"
    values = [value for value in run.states.values if value.customers]
    if not values:
        return Gap(topic, f"Needs two {run.settings.period}s of history.")
    weights = [run.base.states.get(value.state, 0) for value in values]
    markov, semi = (float(np.dot(field(values, name), weights)) for name in ("markov", "semi_markov"))
    gap = share(semi - markov, abs(markov)) or 0.0
    columns = [
        Column("State", [state(value.state) for value in values]),
        Column("Markov", field(values, "markov"), run.money),
        Column("Semi-Markov", field(values, "semi_markov"), run.money),
        Column("Change", [share(one.semi_markov - one.markov, abs(one.markov)) for one in values], signed_percent),
    ]
    return Panel(
        topic,
        f"Counting how long customers have been in their state {'raises' if gap > 0 else 'lowers'} "
        f"their value by {percent(abs(gap))}."
        if abs(gap) >= 0.005
        else "How long customers have been in their state hardly changes their total value.",
        [Table(columns, "Value per customer")],
        f"These coarse models total {run.money(markov)} and {run.money(semi)}, against the headline's "
        f"{run.money(run.valuation.customer_value)}: they use each state's average price and spread it evenly over "
        "time, where the headline follows each customer's own price and renewal date.",
    )


def _at_risk(run: Run) -> Panel | Gap:
    loss = (pl.col("churn_probability") * pl.col("value_at_risk")).alias("loss")
    places = run.customers.select(pl.when("active").then(loss)).with_row_index().filter(pl.col("loss") > 0)
    if places.is_empty():
        return Gap("Most value at risk", "No subscriber has both a chance of leaving and value to lose.")
    chosen = places.top_k(_AT_RISK_SHOWN, by=["loss", "index"], reverse=[False, True])
    top = run.customers[chosen["index"]].with_columns(loss).sort("loss", "customer_id", descending=[True, False])
    total = float(places["loss"].sum())
    rows = top.to_dict(as_series=False)
    standing = [
        state(name) + (", cancelled" if cancelled else ", overdue" if overdue else "")
        for name, cancelled, overdue in zip(rows["state"], rows["cancelled"], rows["overdue"], strict=True)
    ]
    columns = [
        Column("Customer", rows["customer_id"]),
        Column("State", standing, minor=True),
        Column("Plan", rows["plan"], minor=True),
        Column("Price", rows["price"], run.price, minor=True),
        Column("Renews", rows["due"], day, minor=True),
        Column("Chance of leaving", rows["churn_probability"], percent),
        Column("A sure save is worth", rows["value_at_risk"], run.money),
        Column("Expected loss", rows["loss"], run.money),
        Column("Campaign", rows["campaign"], minor=True),
    ]
    columns = [column for column in columns if any(value is not None for value in column.values)]
    return Panel(
        "Most value at risk",
        f"Subscribers who leave at their next renewal should take {run.money(total)} with them."
        + (
            f" These {top.height} account for {percent(float(top['loss'].sum()) / total)} of it."
            if places.height > top.height
            else ""
        ),
        [Table(columns, searchable=True)],
        "Expected loss is the chance of leaving times the worth of a sure save. `customers.csv` has everyone.",
        wide=True,
        anchor="at-risk",
    )
