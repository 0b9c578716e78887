"""An entry of a method's list."""

from dataclasses import dataclass

from ..common.types import Array


@dataclass(frozen=True, eq=False)
class Finding:
    """An optimum or a candidate, in the unit cube. Only an evaluated `row` can be confirmed.

    error: (dim,). hessian: (dim, dim). flat: (k, dim), the soft directions.
    level: how many of those, the first, have no rise at all.
    why: what keeps a candidate from being confirmed.
    edge: what an optimum lies against, if that is no bound or constraint: "failure" or "step".
    jacobian: (r, dim), of the residuals. value_error: how much lower its basin may go.
    """

    x: Array
    value: float
    row: int | None = None
    confirmed: bool = False
    basin: float | None = None
    error: Array | None = None
    hessian: Array | None = None
    flat: Array | None = None
    predicted: float | None = None
    predicted_std: float | None = None
    why: str | None = None
    edge: str | None = None
    jacobian: Array | None = None
    value_error: float | None = None
    level: int = 0
