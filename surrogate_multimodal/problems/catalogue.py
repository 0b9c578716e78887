"""The functions of Pál and Csendes's tables. Only a global minimum of each is listed."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..common.types import Array
from .problem import Problem


def _ranks(x: Array) -> Array:
    return np.arange(1.0, len(x) + 1)


def ackley(x: Array) -> float:
    ripple = math.exp(np.cos(2 * math.pi * x).mean())
    return 20 + math.e - 20 * math.exp(-0.2 * math.sqrt(x @ x / len(x))) - ripple


def beale(x: Array) -> float:
    return sum((c - x[0] + x[0] * x[1] ** k) ** 2 for k, c in enumerate((1.5, 2.25, 2.625), 1))


def booth(x: Array) -> float:
    return (x[0] + 2 * x[1] - 7) ** 2 + (2 * x[0] + x[1] - 5) ** 2


def cigar(x: Array) -> float:
    return x[0] ** 2 + 1e3 * x[1:] @ x[1:]


def colville(x: Array) -> float:
    a, b, c, d = x
    valleys = 100 * (a**2 - b) ** 2 + (a - 1) ** 2 + (c - 1) ** 2 + 90 * (c**2 - d) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


def dixon_price(x: Array) -> float:
    return (x[0] - 1) ** 2 + _ranks(x)[1:] @ (2 * x[1:] ** 2 - x[:-1]) ** 2


def easom(x: Array) -> float:
    return -math.cos(x[0]) * math.cos(x[1]) * math.exp(-((x - math.pi) ** 2).sum())


def goldstein_price(x: Array) -> float:
    a, b = x
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return first * (30 + (2 * a - 3 * b) ** 2 * second)


def griewank(x: Array) -> float:
    return x @ x / 4000 - np.cos(x / np.sqrt(_ranks(x))).prod() + 1


def levy(x: Array) -> float:
    w = 1 + (x - 1) / 4
    middle = (w[:-1] - 1) ** 2 @ (1 + 10 * np.sin(math.pi * w[:-1] + 1) ** 2)
    last = (w[-1] - 1) ** 2 * (1 + math.sin(2 * math.pi * w[-1]) ** 2)
    return math.sin(math.pi * w[0]) ** 2 + middle + last


def matyas(x: Array) -> float:
    return 0.26 * x @ x - 0.48 * x[0] * x[1]


def perm(x: Array) -> float:
    ranks = _ranks(x)
    powers = ranks[:, None]
    return (((ranks + 10) * (x**powers - ranks**-powers)).sum(axis=1) ** 2).sum()


def powell(x: Array) -> float:
    a, b, c, d = x.reshape(-1, 4).T
    return ((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4).sum()


def rosenbrock(x: Array) -> float:
    return ((1 - x[:-1]) ** 2 + 100 * (x[1:] - x[:-1] ** 2) ** 2).sum()


def shubert(x: Array) -> float:
    k = np.arange(1, 6)
    return (np.cos(np.outer(x, k + 1) + k) @ k).prod()


def sum_squares(x: Array) -> float:
    return _ranks(x) @ x**2


def trid(x: Array) -> float:
    return ((x - 1) ** 2).sum() - x[1:] @ x[:-1]


def zakharov(x: Array) -> float:
    weighted = 0.5 * _ranks(x) @ x
    return x @ x + weighted**2 + weighted**4


def _sized(
    fun: Callable[[Array], float], dims: list[int], box: tuple[float, float], minimum: Any
) -> list[Problem]:
    name = fun.__name__.replace("_", "-")
    return [
        Problem(
            f"{name}{dim}", fun, [box] * dim, np.broadcast_to(minimum, (1, dim)), complete=False
        )
        for dim in dims
    ]


_PROBLEMS = [
    *_sized(ackley, [5], (-15, 30), 0),
    *_sized(beale, [2], (-4.5, 4.5), [3, 0.5]),
    *_sized(booth, [2], (-10, 10), [1, 3]),
    *_sized(cigar, [2, 5, 10], (-5, 5), 0),
    *_sized(colville, [4], (-10, 10), 1),
    *_sized(dixon_price, [10], (-10, 10), 2 ** (2.0 ** -np.arange(10) - 1)),
    *_sized(easom, [2], (-100, 100), math.pi),
    *_sized(goldstein_price, [2], (-2, 2), [0, -1]),
    *_sized(griewank, [10], (-300, 600), 0),
    *_sized(levy, [5], (-10, 10), 1),
    *_sized(matyas, [2], (-5, 10), 0),
    *_sized(perm, [4], (-4, 4), 1 / np.arange(1, 5)),
    *_sized(powell, [4, 16, 24], (-4, 5), 0),
    *_sized(rosenbrock, [2, 5, 10, 20], (-10, 10), 1),
    *_sized(shubert, [2], (-10, 10), [-7.083506, 4.858057]),
    *_sized(sum_squares, [5, 10, 20], (-10, 10), 0),
    *_sized(trid, [6], (-36, 36), [i * (7 - i) for i in range(1, 7)]),
    *_sized(trid, [10], (-100, 100), [i * (11 - i) for i in range(1, 11)]),
    *_sized(zakharov, [5, 10, 20], (-5, 10), 0),
]
CATALOGUE = {problem.name: problem for problem in _PROBLEMS}
