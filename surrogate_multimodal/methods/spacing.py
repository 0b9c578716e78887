"""The least distance between points, for the methods of Villanueva et al."""

from dataclasses import dataclass

from ..common import checks
from ..record.task import Task
from .surrogates.search import SurrogateMethod

PAPERS_DISTANCE = 0.002


@dataclass(frozen=True, kw_only=True)
class SpacedMethod(SurrogateMethod):
    """min_point_distance: a model's minimum this near a known point gives way to exploration.

    It is a share of the diagonal. The default is the paper's 0.002, or twice `tolerance` if that is
    less. A larger one leaves optima less closely located, so they may stay candidates.
    """

    min_point_distance: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_point_distance is not None:
            checks.number_between("min_point_distance", self.min_point_distance, 0.0, 1.0)

    def gap(self, task: Task) -> float:
        """The least distance, in the unit cube."""
        share = self.min_point_distance or min(PAPERS_DISTANCE, 2 * task.tolerance)
        return share * task.diagonal

    def search_accuracy(self, task: Task) -> float:
        """For searches on the model. A wide gap is no reason to end them early."""
        return min(self.gap(task), 2 * task.accuracy)
