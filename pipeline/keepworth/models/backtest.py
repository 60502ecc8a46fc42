"""The rolling-origin backtest: each model, refitted on the history as it stood, against what was then paid."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

from keepworth.history.build import History
from keepworth.history.decisions import settled_terms
from keepworth.ingest.tables import SLOTS, slot_of
from keepworth.models.boosting import boosted_forecast, features_of
from keepworth.models.choice import Trial, choose_weights, usual_weights
from keepworth.models.fitted import Forecasters, Models, fit_models
from keepworth.models.forecast import Outlook
from keepworth.models.metrics import score_forecast
from keepworth.models.results import Score
from keepworth.periods import first_day_of, month_of, to_date
from keepworth.records import Bools, Floats, Ints

MOST_CUSTOMERS = 25_000
_LEAST_RENEWALS = 20


@dataclass(frozen=True)
class Backtest:
    customers: int
    trials: list[Trial]
    scores: list[Score]
    latest: Models | None  # the fit at the last origin


def _month_end(month: int) -> int:
    return int(first_day_of(month + 1)) - 1


def backtest(history: History) -> Backtest:
    """Origins are month ends, so that they stay put from one night to the next."""
    history = _thinned(history)
    timeline = history.timeline
    first_day = max(timeline.scope.first_day, timeline.scope.observed_from)
    first, last = int(month_of(first_day)), int(month_of(timeline.as_of + 1)) - 1
    horizon = min(12, (last - first + 1) // 2)
    spacing = max(horizon // 2, 1)
    origins = [last - horizon - spacing * n for n in range(history.settings.models.backtest_origins)]
    origins = [month for month in reversed(origins) if horizon >= 2 and month - first + 1 >= max(3, horizon / 2)]

    @cache
    def history_in(month: int) -> History:
        return history.on(to_date(_month_end(month)))

    def paid_after(month: int) -> Floats:
        paid = timeline.ledger.paid(_month_end(month), _month_end(month + horizon))
        return paid[_rows_in(history, history_in(month))]

    trials: dict[int, Trial] = {}
    scores, models = [], None
    for month in origins:
        then, until = history_in(month), _month_end(month + horizon)
        if then.timeline.customers == 0 or len(settled_terms(then.timeline)) < _LEAST_RENEWALS:
            continue
        models, counts = fit_models(then, earlier=models)
        forecasters = Forecasters(models, then, Outlook(until, horizon))
        settled, left = _next_renewals(history, then)
        revenue, churn = {}, {}
        for name in models.names:
            forecaster = forecasters[name]
            revenue[name], churn[name] = forecaster.revenue(), forecaster.churn_probability()[settled]
        actual, size = paid_after(month), (then.standing["price"] / then.standing["term_months"]).fill_null(0)
        trials[month] = Trial(dict(revenue), actual, size.to_numpy())

        # The headline is scored as it would have been chosen that night: from origins whose outcome was in.
        finished = [trial for origin, trial in trials.items() if origin + horizon <= month]
        weights = choose_weights(finished, usual_weights(counts, models.names), models.names)
        if (pinned := history.settings.models.headline) in models.names:
            weights = {pinned: 1.0}
        for forecasts in (revenue, churn):
            forecasts["headline"] = np.sum([weight * forecasts[name] for name, weight in weights.items()], axis=0)
        lessons = [m for m in range(month - horizon, origins[0] - horizon - 1, -spacing) if m > first]
        if lessons := [m for m in lessons if history_in(m).timeline.customers >= 10]:
            covariates = models.structure.covariates
            revenue["boosting"] = boosted_forecast(
                np.vstack([features_of(history_in(m), covariates) for m in lessons]),
                np.concatenate([paid_after(m) for m in lessons]),
                features_of(then, covariates),
                seed=history.settings.models.seed,
            )
        scores += [
            score_forecast(
                name, then.as_of, to_date(until), forecast=f, actual=actual, churn=churn.get(name), left=left
            )
            for name, f in revenue.items()
        ]
    return Backtest(timeline.customers, list(trials.values()), scores, models)


def _thinned(history: History) -> History:
    """A seeded sample, by the same hash that forms the buckets, is ample for telling models apart."""
    timeline = history.timeline
    payers = int((timeline.last_term >= 0).sum())
    if payers <= 1.2 * MOST_CUSTOMERS:
        return history
    slot = history.customers.select(slot_of(pl.col("customer_id"))).to_series().to_numpy()
    limit = min(int(slot.max()) + 1, SLOTS) * MOST_CUSTOMERS / payers
    return History.of(timeline.source.only(slot < limit), history.settings, history.as_of, timeline.scope)


def _rows_in(now: History, then: History) -> Ints:
    return now.customers["customer_id"].search_sorted(then.customers["customer_id"]).to_numpy().astype(np.int64)


def _next_renewals(now: History, then: History) -> tuple[Ints, Bools]:
    """Who was active at the origin and has since had their next renewal settled, and whether they left at it."""
    active = np.flatnonzero(then.standing["active"].to_numpy())
    start = then.timeline.terms.start[then.timeline.last_term[active]]
    term = now.timeline.terms.row_on(_rows_in(now, then)[active], start)
    settled = np.isin(term, settled_terms(now.timeline))
    return active[settled], ~now.timeline.terms.renewed[term[settled]]
