"""The ends of local searches, as a method's own start and stopping rules count them."""

from dataclasses import dataclass

import numpy as np

from ...record.evaluations import Evaluations
from ...record.task import Task

# Ends this many accuracies apart are one minimum.
SAME_MINIMUM = 8.0
MOST_CANDIDATES = 50


@dataclass
class Run:
    """A local search: its first row, its lowest row so far, and how it stands."""

    origin: int
    best: int
    rows: list[int]
    active: bool = True
    converged: bool = False


class Minima:
    """These are the local search's word only. `confirmation` decides what is listed."""

    def __init__(self, task: Task, data: Evaluations) -> None:
        self.task, self.data = task, data
        self.radius = min(max(SAME_MINIMUM * task.accuracy, 1e-4), 0.05 * task.diagonal)
        self.rows: list[int] = []

    def add(self, row: int) -> None:
        x, y = self.data.x, self.data.y
        distances = np.linalg.norm(x[self.rows] - x[row], axis=1)
        if len(distances) and distances.min() <= self.radius:
            same = int(distances.argmin())
            self.rows[same] = min(self.rows[same], row, key=y.__getitem__)
        elif (y[self.rows] == y[row]).sum() < 2**self.task.dim:
            # Symmetry gives a few minima of one value; more of them are level ground.
            self.rows.append(row)

    def ceiling(self) -> float:
        values = self.data.y[self.rows]
        return self.task.ceiling(values.min(initial=np.inf), values.tolist())
