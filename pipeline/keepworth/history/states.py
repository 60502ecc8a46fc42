"""Where a customer stands on a day: registered, new, established by engagement level, at risk or churned."""

from dataclasses import dataclass

import numpy as np

from keepworth.history.arrays import NEVER
from keepworth.history.timeline import Timeline
from keepworth.periods import DAYS_PER_MONTH, MONTHS_IN, add_months, steps_between
from keepworth.records import Bools, Floats, Ints
from keepworth.settings import Settings


def level_names(settings: Settings) -> tuple[str, ...]:
    """Engagement levels, lowest first."""
    levels = len(settings.history.engagement_thresholds) + 1
    return {2: ("low", "high"), 3: ("low", "medium", "high")}.get(
        levels, tuple(f"level_{n + 1}" for n in range(levels))
    )


def state_names(settings: Settings, *, with_engagement: bool) -> tuple[str, ...]:
    trial = settings.history.trial_periods
    new = ["new"] if trial == 1 else [f"new_{n + 1}" for n in range(trial)]
    levels = [f"established_{n + 1}" for n in range(len(settings.history.engagement_thresholds))]
    return ("registered", *new, "established", *([*levels, "at_risk"] if with_engagement else []), "churned")


@dataclass(frozen=True)
class Position:
    state: Ints  # index into state_names
    active: Bools
    tenure: Ints
    lapsed: Ints
    level: Ints  # -1 where unknown
    regularity: Floats


def position_on(timeline: Timeline, customer: Ints, day: Ints, term: Ints, settings: Settings) -> Position:
    """`term` is the term each customer began last by that day."""
    terms, months = timeline.terms, MONTHS_IN[settings.period]
    stop = np.append(terms.stop, -NEVER)[term]
    active, churned = day < stop, (day >= stop) & (term >= 0)
    spell_start = np.append(terms.spell_start, timeline.as_of)[term]
    begun = steps_between(np.where(churned, stop, spell_start), day, months).clip(0) + 1

    level, regularity = np.full(len(day), -1), np.full(len(day), np.nan)
    if timeline.activity:
        # A week is too short to tell a habit from chance, so levels always look back a month or more.
        known_from = timeline.known_from[customer]
        monthly = timeline.activity.regularity(
            customer, np.maximum(add_months(day + 1, -max(months, 1)), known_from), day + 1
        )
        thresholds = settings.history.engagement_thresholds
        level = np.where(np.isnan(monthly), -1, np.searchsorted(thresholds, monthly, side="right"))
        regularity = monthly * months
        if months < 1:
            regularity = timeline.activity.regularity(customer, day - 6, day + 1) * 7 / DAYS_PER_MONTH

    names = state_names(settings, with_engagement=timeline.activity is not None)
    established = names.index("established")
    new = np.append(terms.tenure_known, False)[term] & (begun <= settings.history.trial_periods)
    state = np.select(
        [churned, ~active, new, level == 0, level > 0],
        [len(names) - 1, 0, begun, len(names) - 2, established + level],
        established,
    )
    return Position(state, active, begun * active, begun * churned, level, regularity)
