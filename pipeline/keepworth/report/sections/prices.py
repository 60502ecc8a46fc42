"""The pricing decision: what the history says about price, and the policies it lets us compare."""

from keepworth.decide.pricing.results import POLICY_LABELS, PricedPlan, PriceEvidence, PricePath, Verdict
from keepworth.report.blocks import Block, Column, Gap, Panel, Points, Section, Table, field
from keepworth.report.charts import GREY, PALETTE, Axis, Series, months_axis, plot
from keepworth.report.phrases import capital, lower, sentence
from keepworth.report.run import Run
from keepworth.wording import count, number

_VERDICTS: dict[Verdict, str] = {
    "measured": "Measured",
    "one_price": "One price",
    "untested": "Untested",
    "too_little": "Too few",
    "wrong_sign": "Confounded",
    "not_random": "Not random",
    "no_response": "No response",
}


def prices_section(run: Run) -> Section:
    findings = run.pricing
    parts: list[Panel | Gap] = []
    if findings.unavailable or not findings.totals:
        parts.append(Gap("Price paths", findings.unavailable or "Needs a price test, logged in a `contacts` table."))
    if findings.totals:
        parts.append(_policies(run))
    for plan in findings.plans:
        parts += [*_paths(run, plan, "renewal"), *_paths(run, plan, "win_back")]
    if findings.evidence:
        parts.append(_evidence(run))
    if tests := findings.tests:
        finding = "A randomised test would show whether a higher price pays."
        parts.append(Panel("The test to run", finding, [Points([sentence(test.description) for test in tests])]))
    lede = "What to charge as a relationship ages. A price is recommended only where the response to it was measured."
    return Section("prices", "What to charge", lede, parts)


def _policies(run: Run) -> Panel:
    totals, chosen = run.pricing.totals, run.pricing.recommended
    columns = [
        Column("Policy", [POLICY_LABELS[total.policy] for total in totals]),
        Column("Value", field(totals, "value"), run.money, minor=True),
        Column("Gain over today", field(totals, "gain"), run.gain, bar=True),
        Column(
            "90% interval",
            [
                None if one.policy == "today" else f"{run.gain(one.gain_low)} to {run.gain(one.gain_high)}"
                for one in totals
            ],
            str,
            minor=True,
        ),
    ]
    best = next((total for total in totals if total.policy == chosen and chosen != "today"), None)
    finding = (
        f"“{POLICY_LABELS[best.policy]}” is recommended. It would add {run.money(best.gain)} "
        f"(90% interval {run.money(best.gain_low)} to {run.money(best.gain_high)})."
        if best
        else "No policy is surely better than today's pricing."
    )
    details: list[Block] = []
    for plan in run.pricing.plans:
        words = [Column("Policy", [POLICY_LABELS[name] for name in plan.policies])]
        details.append(Table([*words, Column("Prices", list(plan.policies.values()))], capital(plan.label)))
        if plan.by_state:
            values = [{value.policy: value.value for value in row.values} for row in plan.by_state]
            states = [Column("State", field(plan.by_state, "state"))]
            states += [Column(POLICY_LABELS[name], [row.get(name) for row in values], run.money) for name in values[0]]
            details.append(Table(states, f"{capital(plan.label)}: value per customer"))
    priced = count(sum(field(run.pricing.plans, "customers")), "customer")
    note = (
        f"Values are from the price-response model, for the {priced} "
        f"it can price, so they differ from the headline's {run.money(run.valuation.customer_value)}. Read the gains."
    )
    table = Table(columns, strong=[place for place, total in enumerate(totals) if total.policy == chosen])
    return Panel("Policies compared", finding, [table], note, details, more="Each policy in full")


def _course(run: Run, path: PricePath) -> str:
    prices = [price for price in path.prices if price is not None]
    if not prices:
        return "make no offer"
    if min(prices) == max(prices):
        return f"{'charge' if path.decision == 'renewal' else 'offer'} {run.price(prices[0])}"
    return f"ask between {run.price(min(prices))} and {run.price(max(prices))}, starting at {run.price(prices[0])}"


def _paths(run: Run, plan: PricedPlan, decision: str) -> list[Panel]:
    paths = [path for path in plan.paths if path.decision == decision and any(path.prices)]
    if not paths:
        return []
    wanted = (run.pricing.recommended, "today", "optimal")
    paths = (
        sorted((path for path in paths if path.policy in wanted), key=lambda path: wanted.index(path.policy)) or paths
    )
    colours = iter(PALETTE)
    series = [
        Series(
            capital(path.label), path.months, path.prices, GREY if path.policy == "today" else next(colours), "steps"
        )
        for path in paths[:5]
    ]
    renewal = decision == "renewal"
    x = months_axis("Months of tenure" if renewal else "Months since leaving")
    y = Axis("Price for a term", run.price, run.money_axis("").tick)
    note = f"Prices stay within those tested, {run.price(plan.lowest)} to {run.price(plan.highest)}."
    panel = Panel(
        f"{plan.label}: {'renewal prices' if renewal else 'win-back offers'}",
        f"{capital(paths[0].label)}: {_course(run, paths[0])}.",
        [plot(series, x=x, y=y)],
        note + ("" if plan.converged else " The optimiser did not converge, so better prices may exist."),
    )
    return [panel]


def _points(effect: float | None) -> str:
    return number(None if effect is None else effect * 100, 1, signed=True)


def _effect(one: PriceEvidence) -> str | None:
    return (
        None
        if one.effect is None
        else f"{_points(one.effect)} ({_points(one.effect_low)} to {_points(one.effect_high)})"
    )


def _evidence(run: Run) -> Panel:
    evidence = run.pricing.evidence
    measured = [one for one in evidence if one.verdict == "measured"]
    columns = [
        Column("Decision", field(evidence, "label")),
        Column("Evidence", [_VERDICTS[one.verdict] for one in evidence], tag=True),
    ]
    note = ""
    if measured:
        columns.append(
            Column("Effect, in points", [_effect(one) if one in measured else None for one in evidence], str)
        )
        note = (
            "The effect is the change in the chance of buying at a 10% higher price, or for a solicitation when one "
            "is made, with its 90% interval."
        )
    finding = (
        f"The response is measured for {len(measured)} of {count(len(evidence), 'decision')}."
        if measured
        else "The history does not show how customers respond to price."
    )
    details = [Points([f"{one.label}: {lower(one.explanation)}" for one in evidence])]
    return Panel("What is known about price", finding, [Table(columns)], note, details, more="Why")
