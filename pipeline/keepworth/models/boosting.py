"""The machine-learning rival: gradient boosting from a customer's standing straight onto the revenue that followed."""

import numpy as np
import polars as pl

from keepworth.history.build import History
from keepworth.models.renewal.covariates import Covariate
from keepworth.records import Floats

_STANDING = ("active", "tenure", "lapsed", "term_months", "price", "number", "tenure_known", "spell", "cancelled")


def features_of(history: History, covariates: list[Covariate]) -> Floats:
    standing, timeline = history.standing, history.timeline
    as_of, everyone = timeline.as_of, np.arange(timeline.customers)
    columns = [
        standing.select(pl.col(*_STANDING, "cumulative_months").cast(pl.Float64)).to_numpy(),
        standing.select(pl.col("price") / pl.col("term_months"), pl.col("due").cast(pl.Float64) - as_of).to_numpy(),
        *(timeline.ledger.paid(as_of - days, as_of) for days in (92, 365)),
        *(covariate.codes(history.customers) for covariate in covariates),
    ]
    for half_life in (15, 45, 150):
        if timeline.activity:
            active, covered = timeline.activity.days(everyone, timeline.known_from, as_of + 1, half_life=half_life)
            columns.append(np.where(covered > 1, active / covered.clip(1), -1))
        else:
            columns.append(np.full(len(everyone), -1))
    return np.nan_to_num(np.column_stack(columns), nan=-1e4)


def boosted_forecast(features: Floats, revenue: Floats, now: Floats, *, seed: int) -> Floats:
    from sklearn.ensemble import HistGradientBoostingRegressor

    model = HistGradientBoostingRegressor(
        learning_rate=0.12,
        max_iter=45,
        max_leaf_nodes=int(np.clip(np.sqrt(len(revenue)) / 6, 4, 31)),
        min_samples_leaf=int(np.clip(len(revenue) // 100, 3, 40)),
        max_bins=63,
        early_stopping=False,
        random_state=seed,
    )
    return model.fit(features, revenue).predict(now).clip(0)
