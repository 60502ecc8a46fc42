"""Simulated campaign problems: each recipe returns lifts (customers by actions), costs and a budget."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from keepworth.records import Floats

Instance = tuple[sparse.csr_array, Floats, float]


def overlapping(seed: int, *, widest: int = 90, scattered: bool = False) -> Instance:
    """150 actions each reach up to `widest` of 1,000 customers, and cost about their reach. The budget buys a twelfth.

    An audience is the customers nearest the action in three traits, or is `scattered` at random.
    """
    customers, actions = 1000, 150
    rng = np.random.default_rng(seed)
    reach = rng.integers(widest // 10, widest, actions)
    distance = rng.random((customers, actions))
    if not scattered:
        distance = cdist(rng.random((customers, 3)), rng.random((actions, 3)))
    reached = distance.argsort(axis=0).argsort(axis=0) < reach
    lifts = reached * rng.lognormal(2, 0.6, (customers, 1)) * rng.uniform(0.5, 1.5, (customers, actions))
    costs = np.round(2 * reach * rng.uniform(0.85, 1.15, actions), 2)
    return sparse.csr_array(lifts), costs, round(costs.sum() / 12, 2)


def marmol(size: int, cost_level: int) -> Instance:
    """Marmol et al.'s recipe: each point of the unit square is both a customer and an action."""
    points = np.random.default_rng(size).random((size, 2))
    lifts = 1 / (1 + np.rint(10_000 * cdist(points, points)))
    return sparse.csr_array(lifts), np.full(size, 10_000 * np.sqrt(size) / cost_level), 826_230.0


def large(customers: int, *, actions: int = 200, per_customer: int = 8) -> Instance:
    """No two customers alike, each lifted by about `per_customer` actions of unequal reach."""
    rng = np.random.default_rng(0)
    share = rng.uniform(0.2, 1.8, actions) * per_customer / actions
    audiences = [np.flatnonzero(rng.random(customers) < each) for each in share]
    reach = np.array([len(audience) for audience in audiences])
    rows = np.concatenate(audiences)
    lifts = np.round(rng.lognormal(2, 0.6, customers)[rows] * rng.uniform(0.5, 1.5, len(rows)), 4)
    costs = np.round(2 * reach * rng.uniform(0.85, 1.15, actions), 2)
    matrix = sparse.csc_array((lifts, rows, np.append(0, np.cumsum(reach))), shape=(customers, actions))
    return matrix.tocsr(), costs, round(costs.sum() / 8, 2)
