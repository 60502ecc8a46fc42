"""Lift against budget. Every point is a plan that could be carried out; only the chosen budget gets the full search."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from keepworth.decide.campaigns.contact_costs import search_with_contacts
from keepworth.decide.campaigns.coverage import row_maxima
from keepworth.decide.campaigns.deployment import pruned
from keepworth.decide.campaigns.effort import Clock
from keepworth.decide.campaigns.problem import Plan, Problem, assign
from keepworth.decide.campaigns.solver import solve_quickly

SHARES = (0.1, 0.25, 0.5, 0.75, 1.25, 1.5, 2.0, 3.0)  # of the budget
MOST_GROUPS = 10_000


def other_budgets(
    problem: Problem, spent: float, *, effort: float, clock: Clock, rng: np.random.Generator
) -> dict[float, Plan]:
    """Plans for budgets around the problem's own, or around what is `spent` if that is far less."""
    centre = spent if spent and problem.budget > 2 * spent else problem.budget
    budgets = [share * centre for share in SHARES] if math.isfinite(centre) else []
    # Where nothing is bought, the useful thing to know is what budget would buy something.
    dear = problem.costs[problem.costs > problem.budget]
    if not spent and len(dear):
        budgets += [dear.min(), 2 * dear.min()]
    budgets = sorted({round(float(budget), 2) for budget in budgets} - {0.0, problem.budget})
    if not budgets or clock.expired():
        return {}
    plan_for = _planner(problem, effort, clock, rng)
    return {budget: plan_for(budget) for budget in budgets if not clock.expired()}


def _planner(problem: Problem, effort: float, clock: Clock, rng: np.random.Generator) -> Callable[[float], Plan]:
    if problem.contact_costs.any():
        groups = grouped(problem)
        return lambda budget: search_with_contacts(
            replace(groups, budget=budget), effort=effort / 30, clock=clock, rng=rng
        )[0]
    coverage = problem.at_price()

    def plan_for(budget: float) -> Plan:
        other = replace(problem, budget=budget)
        selected = solve_quickly(coverage.with_budget(other.limit), effort=effort / 3, clock=clock, rng=rng)
        return assign(other, pruned(coverage.sample, selected))

    return plan_for


def grouped(problem: Problem) -> Problem:
    """Similar customers put into groups that are contacted alike. Any plan for the groups is a real plan."""
    lifts = problem.lifts
    reached = np.flatnonzero(np.diff(lifts.indptr))
    if len(reached) <= MOST_GROUPS:
        return problem
    starts = np.append(lifts.indptr[reached], lifts.nnz)
    # Like customers qualify for the same actions, and have much the same largest lift.
    audiences = np.add.reduceat(
        np.random.default_rng(0).integers(2**40, size=lifts.shape[1])[lifts.indices], starts[:-1]
    )
    order = np.lexsort((row_maxima(lifts.data, starts), audiences))
    begins = np.arange(len(order)) % math.ceil(len(order) / MOST_GROUPS) == 0
    begins[1:] |= np.diff(audiences[order]) != 0
    group = np.cumsum(begins) - 1
    membership = sparse.csr_array((np.ones(len(order)), (group, reached[order])), (group[-1] + 1, lifts.shape[0]))
    return replace(problem, lifts=sparse.csr_array(membership @ lifts), sizes=np.bincount(group).astype(float))
