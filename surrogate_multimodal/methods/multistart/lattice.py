"""Lattice sampling with topographical single linkage (Kanemitsu, Konno, Miyakoshi, Shimbo)."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...common import checks
from ...common.types import Array
from ...record.evaluations import Evaluations
from ...record.task import Task
from ...space.neighbours import topographic_minima
from ..base import Proposal, Search
from .linkage import Linkage, LinkageSearch, unlinked
from .search import Job, Plan

MOST_CELLS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Lattice(Linkage):
    """Samples on a lattice, where neighbours are known by index.

    divisions: cells along each input; by default 16, 8 and 5 for lattices of 1, 2 and 3 inputs.
    subspaces: groups of free inputs that get a lattice each, while the others are held at the
        best point so far. The default is one lattice up to three inputs, and pairs beyond.
    subspace_functions: one function for each subspace, to sample in place of the user's. It gets
        the whole point and should read its own inputs only. Its calls count in the budget.
    """

    sigma: float = 0.5
    divisions: int | None = None
    subspaces: Sequence[Sequence[int]] | None = None
    subspace_functions: Sequence[Callable[[Array], float]] | None = None

    def groups(self, dim: int) -> list[list[int]]:
        if self.subspaces is not None:
            return [list(group) for group in self.subspaces]
        width = dim if dim <= 3 else 2
        return [list(range(first, min(first + width, dim))) for first in range(0, dim, width)]

    def cells(self, inputs: int) -> int:
        return self.divisions or {1: 16, 2: 8, 3: 5}.get(inputs, 3)

    def check(self, task: Task) -> None:
        super().check(task)
        checks.whole_number("divisions", 2 if self.divisions is None else self.divisions, 2)
        groups = self.groups(task.dim)
        if sorted(itertools.chain(*groups)) != list(range(task.dim)) or not all(groups):
            raise ValueError(f"subspaces must hold each of the inputs 0 to {task.dim - 1} once.")
        if self.subspace_functions is not None and len(self.subspace_functions) != len(groups):
            raise ValueError(f"subspace_functions must have {len(groups)} entries, one a subspace.")
        if any(self.cells(len(group)) ** len(group) > MOST_CELLS for group in groups):
            raise ValueError(f"A lattice has a limit of {MOST_CELLS:,} cells. Use more subspaces.")

    def start(self, task: Task, data: Evaluations) -> Search:
        return _LatticeSearch(self, task, data)


class Grid:
    """One subspace's lattice. A node is a tuple of half-cells: odd at centres, even at vertices."""

    def __init__(self, inputs: list[int], cells: int, rng: np.random.Generator) -> None:
        self.inputs, self.cells = inputs, cells
        self.values: dict[tuple[int, ...], float] = {}
        self.held: Array | None = None
        self.centres = list(itertools.product(range(1, 2 * cells, 2), repeat=len(inputs)))
        vertices = list(itertools.product(range(0, 2 * cells + 1, 2), repeat=len(inputs)))
        shuffled = [vertices[i] for i in rng.permutation(len(vertices))]
        # Stage two is the inner vertices, and stage three begins with those on the faces.
        self.vertices = sorted(shuffled, key=lambda node: 0 in node or 2 * cells in node)

    def place(self, node: tuple[int, ...], others: Array) -> Array:
        x = others.copy()
        x[self.inputs] = np.array(node) / (2 * self.cells)
        return x

    def neighbours(self, node: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        """For a centre, the 2n centres beside it; for a vertex, the centres of its cells."""
        if node[0] % 2 == 0:
            return itertools.product(*((i - 1, i + 1) for i in node))
        return (
            (*node[:k], i + move, *node[k + 1 :]) for k, i in enumerate(node) for move in (-2, 2)
        )

    def detected(self) -> list[tuple[int, ...]]:
        """The nodes that are lower than their neighbours, best first."""
        ranked = sorted((value, node) for node, value in self.values.items() if value < math.inf)
        return [
            node
            for value, node in ranked
            if all((value, node) < (self.values.get(n, math.inf), n) for n in self.neighbours(node))
        ]


class _LatticeSearch(LinkageSearch):
    method: Lattice

    def __init__(self, method: Lattice, task: Task, data: Evaluations) -> None:
        super().__init__(method, task, data)
        self.grids = [Grid(g, method.cells(len(g)), self.rng) for g in method.groups(task.dim)]
        self.detected: dict[bytes, int] = {}
        self.off_lattice = len(data)

    @property
    def sampled(self) -> int:
        return self.off_lattice + sum(len(grid.values) for grid in self.grids)

    def _best_of_each(self) -> Array:
        x = np.full(self.task.dim, 0.5)
        for grid in self.grids:
            if grid.values:
                x = grid.place(min(grid.values, key=grid.values.__getitem__), x)
        return x

    def sampling(self) -> Plan:
        count = self.more_samples(sum(len(grid.centres) for grid in self.grids))
        if not any(grid.vertices for grid in self.grids):
            before = len(self.samples)
            yield from self.uniform(count)
            yield None
            self.off_lattice += len(self.samples) - before
            return
        absent: list[Callable[[Array], float] | None] = [None] * len(self.grids)
        functions = self.method.subspace_functions or absent
        for grid, function in zip(self.grids, functions, strict=True):
            if grid.held is None:
                grid.held, nodes = self._best_of_each(), grid.centres
            else:
                share = math.ceil(count / len(self.grids))
                nodes, grid.vertices = grid.vertices[:share], grid.vertices[share:]
            for node in nodes:
                yield self._sample_node(grid, node, grid.place(node, grid.held), function)
            yield None
        best = self._best_of_each()
        for grid in self.grids:
            for node in grid.detected():
                if (x := grid.place(node, best)).tobytes() not in self.detected:
                    yield self._join(x)

    def _sample_node(
        self, grid: Grid, node: tuple[int, ...], x: Array, function: Callable[[Array], float] | None
    ) -> Job:
        row, grid.values[node] = yield Proposal(x, "lattice", stand_in=function)
        if row is not None:
            self.samples.append(row)

    def _join(self, x: Array) -> Job:
        """Evaluate a detected node beside the other subspaces' best; often it is known already."""
        row, value = yield Proposal(x, "join subspaces")
        if row is not None and value < math.inf:
            self.detected[x.tobytes()] = row

    def starts(self) -> Iterator[tuple[int, float]]:
        x, y = self.data.x, self.data.y
        rows = np.array(list(self.detected.values()), int)
        if self.off_lattice:
            samples = self.samples.values
            lowest = topographic_minima(x[samples], y[samples], 2 * self.task.dim + 2)
            rows = np.union1d(rows, samples[lowest])
        rows = rows[y[rows].argsort(kind="stable")]
        return self.fresh(rows[unlinked(x[rows], self.radius)])
