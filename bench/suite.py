"""The functions on which the defaults are tuned, and those on which they are reported.

The halves share no function. Each has papers' problems, and members of eleven random families with
their own dimensions, shifts and rotations. All are posed on the unit cube.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy.stats import ortho_group
from torch import Tensor

from gpsample import problems

Function = Callable[[Tensor], Tensor]


def _frame(rng: np.random.Generator, d: int) -> Function:
    """A random shift, rotation and stretch."""
    turn = ortho_group.rvs(d, random_state=rng) if d > 1 else np.ones((1, 1))
    centre, matrix = rng.uniform(0.25, 0.75, d), turn * np.exp(rng.normal(0, 0.3, d))
    return lambda X: (X - X.new_tensor(centre)) @ X.new_tensor(matrix)


def smooth(rng: np.random.Generator, d: int, frequency: float = 7.0) -> Function:
    """Forty random waves, in which the inputs matter unequally."""
    importance = np.exp(rng.normal(0, 0.6, (d, 1)))
    waves = frequency * rng.normal(size=(d, 40)) * importance / np.linalg.norm(importance)
    phases = rng.uniform(0, math.tau, 40)
    return lambda X: (X @ X.new_tensor(waves) + X.new_tensor(phases)).cos().sum(-1) / 20**0.5


def localised(rng: np.random.Generator, d: int) -> Function:
    """Two tilted humps with slowly falling tails, on a gentle slope."""
    frames, ground = [_frame(rng, d) for _ in range(2)], smooth(rng, d, 1.5)
    return lambda X: (
        0.1 * ground(X)
        + sum(
            height / (1 + frame(X).square().sum(-1) / (0.02 * d)) ** 2
            for height, frame in zip([1, -0.6], frames, strict=True)
        )
    )


def oscillating(rng: np.random.Generator, d: int) -> Function:
    """Curved wave fronts whose frequency drifts."""
    frame, phase = _frame(rng, d), rng.uniform(0, math.tau)
    return lambda X: (phase + (24 * (Z := frame(X))[..., 0] + 16 * Z.square().sum(-1)) / d).sin()


def kinked(rng: np.random.Generator, d: int) -> Function:
    """The larger of two smooth surfaces."""
    first, second = smooth(rng, d, 3), smooth(rng, d, 3)
    middle = torch.full((d,), 0.5, dtype=torch.float64)
    return lambda X: torch.maximum(*(f(X) - f(middle.to(X)) for f in (first, second)))


def discontinuous(rng: np.random.Generator, d: int) -> Function:
    """A smooth surface with a step along a plane."""
    frame, ground = _frame(rng, d), smooth(rng, d, 3)
    return lambda X: ground(X) + 1.5 * (frame(X)[..., 0] > 0)


def steep(rng: np.random.Generator, d: int) -> Function:
    """A sharp, slightly curved front."""
    frame, ground = _frame(rng, d), smooth(rng, d, 2)
    return lambda X: (
        (12 * ((Z := frame(X))[..., 0] + 0.5 * Z[..., -1] ** 2)).tanh() + 0.3 * ground(X)
    )


def saturated(rng: np.random.Generator, d: int) -> Function:
    """A front between two levels, with nothing else."""
    frame = _frame(rng, d)
    return lambda X: (15 * ((Z := frame(X))[..., 0] + 0.5 * Z[..., -1] ** 2)).tanh()


def plateau(rng: np.random.Generator, d: int) -> Function:
    """A smooth surface, cut off below its value at the centre."""
    surface, middle = smooth(rng, d, 4), torch.full((d,), 0.5, dtype=torch.float64)
    return lambda X: (surface(X) - surface(middle.to(X))).clamp_min(0)


def heavy(rng: np.random.Generator, d: int) -> Function:
    """Responses that span orders of magnitude."""
    exponent = smooth(rng, d, 3.5)
    return lambda X: (2 * exponent(X)).exp()


def inert(rng: np.random.Generator, d: int) -> Function:
    """Only three inputs matter."""
    active, surface = rng.permutation(d)[:3].tolist(), smooth(rng, 3, 5)
    return lambda X: surface(X[..., active])


def noisy(rng: np.random.Generator, d: int) -> Function:
    """Smooth; `Case.observe` adds the noise."""
    return smooth(rng, d, 5)


FAMILIES = {
    family.__name__: family
    for family in (
        smooth,
        localised,
        oscillating,
        kinked,
        discontinuous,
        steep,
        saturated,
        plateau,
        heavy,
        inert,
        noisy,
    )
}


@dataclass(frozen=True)
class Case:
    """A problem's name, or `family-d` for the member of a random family with `d` inputs."""

    name: str

    @property
    def d(self) -> int:
        family, _, d = self.name.partition("-")
        return int(d) if d else len(problems.get(family).space)

    @property
    def initial(self) -> int:
        return min(10 * self.d, 50)

    @property
    def budget(self) -> int:
        return {1: 30, 2: 70, 3: 90, 4: 110}.get(self.d, 130)

    def function(self) -> Function:
        """The true response."""
        family, _, d = self.name.partition("-")
        if d:
            return FAMILIES[family](np.random.default_rng(zlib.crc32(self.name.encode())), int(d))
        problem = problems.get(self.name)
        return lambda X: problem(problem.space.from_unit(X))

    def observe(self, seed: int) -> Function:
        """The simulator: the true response, with noise of 0.1 in the noisy family."""
        f, rng = self.function(), np.random.default_rng(seed)
        if not self.name.startswith("noisy"):
            return f
        return lambda X: f(X) + X.new_tensor(rng.normal(0, 0.1, len(X)))


_TUNING = """peaks goldstein_price shubert hartmann3 hartmann6 shekel two_humps drop_wave
    fuel_cell styblinski_tang smooth-4 localised-2 oscillating-3 kinked-2 discontinuous-1
    discontinuous-3 steep-3 heavy-2 heavy-5 inert-10 noisy-2 saturated-2 saturated-4 plateau-3"""
_REPORTED = """single_hump branin franke_variant michalewicz_variant ishigami_wide dixon_price
    wing_weight smooth-6 localised-4 oscillating-2 kinked-3 discontinuous-2 steep-2 heavy-3
    inert-20 noisy-3 saturated-3 plateau-2"""
HALVES = {"tuning": [*map(Case, _TUNING.split())], "reported": [*map(Case, _REPORTED.split())]}
