"""Choosing the headline: weights on the models, from their backtests.

    minimise  sum_i ((actual_i - sum_m a_m forecast_im) / size_i)^2 / (n s^2)  +  k |a - a0|^2,    a >= 0, sum a = 1

a0 is what the data's size and regularity alone suggest: the simpler hazards when few have left, migration when few keep
to a billing cycle. With little evidence the weights stay near it. size_i is 1, or more for payers above the 90th
percentile, so that a few of them cannot decide. n counts the origins, whose customers overlap; s^2 is the mean square.
Small weights fade to nothing rather than being cut, so the total never jumps from one night to the next.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from keepworth.models.renewal.structure import Counts
from keepworth.records import Floats

_PULL = 25.0
_NEGLIGIBLE = 0.12


@dataclass(frozen=True)
class Trial:
    """Forecasts from one origin, and what followed."""

    forecasts: dict[str, Floats]
    actual: Floats
    size: Floats  # what each customer pays a month


def usual_weights(counts: Counts, names: list[str]) -> dict[str, float]:
    renewals = counts.renewals
    leavers = renewals.trials.sum() - renewals.paid.sum()
    rich = float(np.clip((leavers - 100) / 200, 0, 1))
    # Where a large part of all repeat payments follow a lapse, there is hardly a subscription to speak of.
    returns = counts.returns / max(counts.returns + renewals.paid.sum(), 1)
    irregular = float(np.clip((returns - 0.2) / 0.2, 0, 1)) * ("migration" in names)
    weights = {"logit": (1 - irregular) * rich, "semi_markov": (1 - irregular) * (1 - rich), "migration": irregular}
    return {name: weight for name, weight in weights.items() if weight > 0}


def choose_weights(trials: list[Trial], usual: dict[str, float], names: list[str]) -> dict[str, float]:
    names = [name for name in names if all(name in trial.forecasts for trial in trials)]
    if not trials or not set(usual) <= set(names):
        return usual
    size = np.concatenate([trial.size for trial in trials])
    size = (size / max(np.quantile(size[size > 0], 0.9), 1e-12)).clip(1) if size.any() else np.ones(len(size))
    errors = np.vstack([np.column_stack([t.forecasts[name] - t.actual for name in names]) for t in trials])
    errors /= size[:, None]
    start = np.array([usual.get(name, 0.0) for name in names])
    squares = (errors @ start) ** 2
    if not squares.any():
        return usual
    # Customers who were never going to pay are forecast perfectly by every model, and must not pass for evidence.
    noise = (squares**2).mean() / squares.mean() / 3
    curvature = errors.T @ errors / (len(trials) * max(noise, squares.mean())) + _PULL * np.eye(len(names))
    root = np.linalg.cholesky(curvature).T
    target = np.linalg.solve(root.T, _PULL * start)
    force = 1e4 * root.max()
    weights = nnls(np.vstack([root, np.full(len(names), force)]), np.append(target, force), maxiter=1000)[0]
    weights = (weights - _NEGLIGIBLE).clip(0)
    order = np.argsort(-weights, kind="stable")
    return {names[i]: round(float(weights[i] / weights.sum()), 9) for i in order if weights[i] > 0}
