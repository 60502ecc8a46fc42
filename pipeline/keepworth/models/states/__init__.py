"""The state-level models: a Markov matrix, hazards by time in state, and survival analysis beside them."""

from keepworth.models.states.results import StateModel

__all__ = ["StateModel"]
