"""Scores of runs against known optima, and profiles of scores over many problems."""

from .profiles import data_profile, performance_profile
from .scores import ListScore, cost_to_reach, first_reached, minima_test, score_list, value_test

__all__ = [
    "ListScore",
    "cost_to_reach",
    "data_profile",
    "first_reached",
    "minima_test",
    "performance_profile",
    "score_list",
    "value_test",
]
