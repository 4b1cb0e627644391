"""Problems with several responses. Constraints come last, and are met at 0 or below."""

from collections.abc import Callable
from math import pi

import torch
from torch import Tensor

from gpsample.problems.problem import Problem, of_columns
from gpsample.problems.review import branin
from gpsample.space.space import Integer


def _zdt(shape: Callable[[Tensor, Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
    """Zitzler, Deb and Thiele's form, on three inputs as in the dissertation."""

    def objectives(X: Tensor) -> Tensor:
        first, g = X[..., 0], 1 + 4.5 * X[..., 1:].sum(-1)
        return torch.stack([first, g * shape(first / g, first)], dim=-1)

    return objectives


def _gear_train(X: Tensor) -> Tensor:
    ratio = X[..., :2].prod(-1) / X[..., 2:].prod(-1)
    return torch.stack([(1 / 6.931 - ratio) ** 2, X.amax(-1)], dim=-1)


@of_columns
def _constr(a: Tensor, b: Tensor) -> Tensor:
    """Deb's CONSTR: two objectives and two constraints."""
    return torch.stack([a, (1 + b) / a, 6 - b - 9 * a, 1 + b - 9 * a], dim=-1)


def _branin_currin(X: Tensor) -> Tensor:
    """Two unrelated responses."""
    a, b = X.unbind(-1)
    rational = (2300 * a**3 + 1900 * a**2 + 2092 * a + 60) / (100 * a**3 + 500 * a**2 + 4 * a + 20)
    first = branin(15 * X - X.new_tensor([5, 0]))
    return torch.stack([first, (1 - (-1 / (2 * b)).exp()) * rational], dim=-1)


@of_columns
def _oscillator(mass: Tensor, stiffness: Tensor, damping: Tensor) -> Tensor:
    """Related responses: amplitude, phase and dissipated power under a unit force at 1 rad/s."""
    amplitude = ((stiffness - mass) ** 2 + damping**2).rsqrt()
    phase = torch.atan2(damping, stiffness - mass)
    return torch.stack([amplitude, phase, damping * amplitude**2 / 2], dim=-1)


_CUBE = [(0, 1)] * 3

PROBLEMS = [
    Problem("zdt1", _zdt(lambda r, _: 1 - r.sqrt()), _CUBE, 30),
    Problem("zdt2", _zdt(lambda r, _: 1 - r**2), _CUBE, 30),
    Problem("zdt3", _zdt(lambda r, x: 1 - r.sqrt() - r * (10 * pi * x).sin()), _CUBE, 30),
    Problem("gear_train", _gear_train, [Integer(12, 60)] * 4, 30),
    Problem("constr", _constr, [(0.1, 1), (0, 5)], 30, constraints=2),
    Problem("branin_currin", _branin_currin, [(0, 1)] * 2, 20),
    Problem("oscillator", _oscillator, [(0.5, 2), (0.5, 2), (0.1, 0.6)], 30),
]
