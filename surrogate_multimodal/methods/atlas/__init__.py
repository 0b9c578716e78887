"""Atlas: a global model says where basins are, and a local model of each pins its optimum down."""

from dataclasses import dataclass
from typing import ClassVar

from ...record.evaluations import Evaluations
from ...record.task import Task
from ..base import Search
from ..surrogates.search import SurrogateMethod
from .noisy import NoisySearch
from .residuals.search import ResidualSearch
from .search import AtlasSearch


@dataclass(frozen=True, kw_only=True)
class Atlas(SurrogateMethod):
    """The default method. Without a `kernel`, the data choose among three built-in ones."""

    handles_gradients: ClassVar[bool] = True
    handles_two_objectives: ClassVar[bool] = True
    handles_periodic: ClassVar[bool] = True
    handles_discrete: ClassVar[bool] = True
    handles_known_constraints: ClassVar[bool] = True

    def start(self, task: Task, data: Evaluations) -> Search:
        if task.residuals and not task.noise and not data.cube.levels:
            return ResidualSearch(self, task, data)
        return (NoisySearch if task.noise else AtlasSearch)(self, task, data)
