"""Agents in moving Voronoi cells (Villanueva, Haftka, Le Riche, Picard)."""

from .search import PartitionedAgents

__all__ = ["PartitionedAgents"]
