"""The fitted latent-class logit: the equations of `equations.py` under the mixture of `mixture.py`."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from scipy.special import expit

from keepworth.history.build import History
from keepworth.models.latent import equations
from keepworth.models.latent.equations import Column, UsualPrices, collapse, design_of
from keepworth.models.latent.mixture import Counts, Mixture, draw, posterior
from keepworth.models.latent.offers import renewal_offers
from keepworth.models.latent.solicitations import lapse_offers
from keepworth.records import Array, Floats, Notice, Record


class Coefficient(Record):
    """On the log-odds of buying, for each class. One that the data could not estimate has no standard errors."""

    equation: Literal["active", "lapsed"]
    label: str
    estimates: list[float]
    standard_errors: list[float] | None


class Practice(Record):
    """How the lapsed were approached in the last year: each kind of month, and its share of those in its position."""

    months: list[int]
    registered: list[bool]
    solicited: list[bool]
    again: list[bool]
    level: list[int]
    share: list[float]


class Candidate(Record):
    """The best fit with one number of classes."""

    classes: int
    bic: float
    coefficients: Array
    shares: Array


@dataclass(frozen=True)
class Observations:
    active: list[Column]
    lapsed: list[Column]
    counts: Counts

    @classmethod
    def of(cls, renewals: pl.DataFrame, lapses: pl.DataFrame, usual: UsualPrices, customers: int) -> "Observations":
        active_cells, active_cell = collapse(equations.active_rows(renewals, usual))
        lapsed_cells, lapsed_cell = collapse(equations.lapsed_rows(lapses, usual))
        active, lapsed = equations.active_columns(active_cells, usual), equations.lapsed_columns(lapsed_cells)
        counts = Counts.of(
            equations.joint_design(active, lapsed),
            np.concatenate([renewals["customer"], lapses["customer"]]),
            np.concatenate([active_cell, lapsed_cell + len(active_cells["level"])]),
            np.concatenate([renewals["renewed"], lapses["returned"]]),
            customers=customers,
        )
        return cls(active, lapsed, counts)


class LatentClassModel(Record):
    shares: list[float]  # the class that buys most readily comes first
    coefficients: list[Coefficient]
    covariance: Array  # of the estimates class by class, then of the log of each later share over the first
    usual_prices: UsualPrices
    practice: Practice
    log_likelihood: float
    observations: int
    converged: bool
    lean: bool  # the classes differ only in their intercepts and in the effect of the renewal price
    candidates: list[Candidate]
    searched_customers: int  # those on whom the candidates' BIC was measured
    notices: list[Notice]

    @property
    def classes(self) -> int:
        return len(self.shares)

    @property
    def bic(self) -> dict[int, float]:
        return {candidate.classes: candidate.bic for candidate in self.candidates}

    def posterior(self, history: History) -> Floats:
        """Customers by classes. Someone who has made no choice yet gets the shares."""
        customers = history.customers.height
        if self.classes == 1:
            return np.ones((customers, 1))
        seen = Observations.of(renewal_offers(history)[0], lapse_offers(history), self.usual_prices, customers)
        return posterior(seen.counts, self._mixture())[0]

    def renewal_probability(self, frame: pl.DataFrame) -> Floats:
        """Rows by classes, from term_months, number, tenure_months, tenure_known, spell, price and offered_price."""
        cells, cell = collapse(equations.active_rows(frame, self.usual_prices))
        return expit(design_of(equations.active_columns(cells, self.usual_prices)) @ self._estimates("active"))[cell]

    def return_probability(self, frame: pl.DataFrame) -> Floats:
        """Rows by classes, from lapsed_months, spell and cumulative_months, averaged over the usual solicitations."""
        positions, position = collapse(equations.lapse_position(frame))
        schema = {"months": int, "registered": bool, "solicited": bool, "again": bool, "level": int, "share": float}
        cells = (
            pl.DataFrame(dict(positions))
            .with_row_index()
            .join(
                pl.DataFrame(self.practice.model_dump(), schema=schema),
                on=["months", "registered"],
                how="left",
                maintain_order="left_right",
            )
            .with_columns(pl.col("solicited", "again").fill_null(False), pl.col("level").fill_null(0))
        )
        design = design_of(equations.lapsed_columns({column.name: column.to_numpy() for column in cells}))
        weighted = expit(design @ self._estimates("lapsed")) * cells["share"].fill_null(1.0).to_numpy()[:, None]
        chance = np.zeros((len(positions["months"]), self.classes))
        np.add.at(chance, cells["index"].to_numpy(), weighted)
        return chance[position]

    def redrawn(self, rng: np.random.Generator) -> "LatentClassModel":
        """The model with parameters drawn from their sampling distribution."""
        (mixture,) = draw(self._mixture(), self.covariance, rng, 1)
        coefficients = [
            coefficient.model_copy(update={"estimates": estimates})
            for coefficient, estimates in zip(self.coefficients, mixture.coefficients.T.tolist(), strict=True)
        ]
        return self.model_copy(update={"coefficients": coefficients, "shares": mixture.shares.tolist()})

    def _mixture(self) -> Mixture:
        return Mixture(np.array([each.estimates for each in self.coefficients]).T, np.array(self.shares))

    def _estimates(self, equation: str) -> Floats:
        return np.array([each.estimates for each in self.coefficients if each.equation == equation])
