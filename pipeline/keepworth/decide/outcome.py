"""What the three decisions have in common."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import polars as pl

from keepworth.records import Notice, Record


class Action(Record):
    """A thing to do, for the report's first screen."""

    title: str  # an imperative sentence without the gain in it
    gain: float  # discounted over the horizon, net of its cost
    assumed: bool  # rests on a judgement in the settings rather than on a measurement


class Assumption(Record):
    name: str
    value: str
    measured: bool


class Findings(Record):
    unavailable: str | None = None  # why there is no recommendation, and what data or setting would give one
    actions: list[Action] = []
    assumptions: list[Assumption] = []
    notices: list[Notice] = []


F = TypeVar("F", bound=Findings)


@dataclass(frozen=True)
class Outcome(Generic[F]):
    findings: F
    table: pl.DataFrame  # the decision's CSV file: no rows where the data cannot support it
    column: pl.Series  # the decision for each scored customer, in their order
