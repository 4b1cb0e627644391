"""The problems of Xu, Liu, Wang and Jiang 2014. The paper names no kernel; we take the Gaussian."""

import math
from functools import partial

from torch import Tensor

from gpsample.problems.classics import hartmann3, hartmann6, peaks, shekel, shubert
from gpsample.problems.problem import Problem, of_columns


@of_columns
def _line(x: Tensor) -> Tensor:
    return 3 * (1 - x**2) * (-(x**2) - 1).exp() - (2 * x - 10 * x**3) * (-(x**2)).exp()


def _easom(X: Tensor) -> Tensor:
    return -X.cos().prod(-1) * (X - math.pi).square().sum(-1).neg().exp()


def _ackley(X: Tensor) -> Tensor:
    funnel = (-0.2 * X.square().mean(-1).sqrt()).exp()
    return 20 + math.e - 20 * funnel - (math.tau * X).cos().mean(-1).exp()


def _rastrigin(X: Tensor) -> Tensor:
    return 20 + (X**2 - 10 * (math.tau * X).cos()).sum(-1)


_shekel = partial(shekel, widths=[0.1, 0.2, 0.2, 0.4, 0.6])  # as printed; usually negated
_problem = partial(Problem, budget=1000)

PROBLEMS = [
    _problem("xu_1d", _line, [(-8, 8)], [-8, -4, 0, 4, 8], target=0.001),
    _problem("xu_peaks", peaks, [(-5, 5)] * 2, 10, target=0.03),
    _problem("easom", _easom, [(0, 7)] * 2, 10, target=0.005),
    _problem("hartmann3", hartmann3, [(0, 1)] * 3, 15, target=0.05),
    _problem("shekel", _shekel, [(3, 5)] * 4, 20, target=0.06),
    _problem("xu_hartmann6", hartmann6, [(0, 1)] * 6, 30, target=0.1),
    _problem("ackley", _ackley, [(-0.6, 0.6)] * 10, 50, target=0.3),
    _problem("xu_shubert", shubert, [(1, 3)] * 2, 10, target=0.05),
    _problem("rastrigin", _rastrigin, [(0, 1)] * 2, 10, target=0.05),
]
