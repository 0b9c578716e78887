"""Atlas: a global model says where basins are, and a local model of each pins its optimum down."""

from dataclasses import dataclass
from typing import ClassVar

from ...record.evaluations import Evaluations
from ...record.task import Task
from ..base import Search
from ..surrogates.search import SurrogateMethod
from .search import AtlasSearch


@dataclass(frozen=True, kw_only=True)
class Atlas(SurrogateMethod):
    """The default method. Without a `kernel`, the data choose among the built-in ones."""

    most_inputs: ClassVar[int] = 200
    handles_gradients: ClassVar[bool] = True
    handles_two_objectives: ClassVar[bool] = True
    handles_periodic: ClassVar[bool] = True
    handles_discrete: ClassVar[bool] = True
    handles_known_constraints: ClassVar[bool] = True

    def start(self, task: Task, data: Evaluations) -> Search:
        return AtlasSearch(self, task, data)
