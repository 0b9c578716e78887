"""The closing message claims no more than the method knows, and the marks on an entry are true."""

from dataclasses import dataclass

import numpy as np
import pytest

from surrogate_multimodal import Choice, Integer, Variable, find_optima
from surrogate_multimodal.methods import Finding, Findings, Method, Proposal, Search


def reported(confirmed, unseen=None, remarks=(), bounds=((0, 1),)):
    """The result of a method that evaluates the cube's origin and lists it as it is told to."""

    class Told(Search):
        def propose(self):
            return Proposal(np.zeros(self.task.dim), "origin")

        def findings(self):
            entries = [Finding(self.data.x[0], 0.0, 0, flag) for flag in confirmed]
            return Findings(entries, unseen=unseen, remarks=remarks)

    @dataclass(frozen=True)
    class Telling(Method):
        handles_periodic = handles_discrete = True

        def start(self, task, data):
            return Told(task, data)

    return find_optima(lambda x: 0.0, bounds, budget=1, method=Telling())


@pytest.mark.parametrize(
    ("confirmed", "unseen", "complete"),
    [([True], 0.05, True), ([True], 0.2, False), ([], 0.0, False), ([True, False], 0.0, False)],
)
def test_a_list_is_called_complete_only_when_nothing_is_open(confirmed, unseen, complete):
    assert ("few or none remain" in reported(confirmed, unseen).message) == complete


@pytest.mark.parametrize("confirmed", [[], [False]])
def test_the_remedy_is_left_to_a_method_that_has_one(confirmed):
    assert "larger budget" in reported(confirmed).message
    message = reported(confirmed, 2.0, ["Try a log scale."]).message
    assert (
        message.endswith("Try a log scale.") and "larger" not in message and "more" not in message
    )


@pytest.mark.parametrize(
    ("variable", "face"),
    [
        (Variable(0, 1), True),
        (Integer(0, 5), True),
        (Variable(0, 1, periodic=True), False),
        (Choice(["a", "b"]), False),
    ],
)
def test_an_angle_and_a_category_have_no_face(variable, face):
    assert reported([True], bounds=[variable]).optima[0].on_boundary == face
