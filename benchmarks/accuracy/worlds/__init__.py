"""Simulated businesses of different designs. Each gives its tables for 48 months and the year that follows."""

from collections.abc import Callable
from datetime import date

from benchmarks.accuracy.worlds.common import World
from benchmarks.accuracy.worlds.gym import gym
from benchmarks.accuracy.worlds.news import news
from benchmarks.accuracy.worlds.saas import saas
from benchmarks.accuracy.worlds.streaming import streaming

# Each world, and the day on which its export ends.
WORLDS: dict[str, tuple[Callable[[int, int], World], date]] = {
    "publisher": (news, date(2025, 12, 31)),
    "saas": (saas, date(2025, 12, 31)),
    "streaming": (streaming, date(2025, 12, 17)),
    "gym": (gym, date(2025, 12, 31)),
}
