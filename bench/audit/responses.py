"""Random responses on the unit cube, by kind. Most come from the families of `bench.suite`."""

import math

import numpy as np
import torch

from bench import suite
from bench.suite import Function


def waves(rng: np.random.Generator, d: int) -> Function:
    return suite.smooth(rng, d, rng.uniform(1.5, 6))


def power_law(rng: np.random.Generator, d: int, widest: float = 3.0) -> Function:
    """A product of powers of inputs that each span a factor of up to `widest`."""
    powers = rng.choice([-3, -2, -1, -0.5, 0.5, 1, 2, 3], d) / max(1, d / 3) ** 0.5
    spans = rng.uniform(0.2, widest - 1, d)
    return lambda X: ((1 + X * X.new_tensor(spans)) ** X.new_tensor(powers)).prod(-1)


def handbook(rng: np.random.Generator, d: int) -> Function:
    """A few products of lines, parabolas and decays, as in an engineer's formula."""

    def factor(k: int) -> Function:
        centre, rate = rng.uniform(0.2, 0.8), rng.uniform(1, 4)
        shapes = (
            lambda X: 1 + X[:, k],
            lambda X: 4 * (X[:, k] - centre) ** 2,
            lambda X: (-rate * X[:, k]).exp(),
        )
        return shapes[rng.integers(3)]

    terms = [[factor(k), factor(rng.integers(d))][: rng.integers(1, 3)] for k in range(d)]
    pairs = list(zip(rng.normal(size=d), terms, strict=True))
    return lambda X: sum(size * math.prod(f(X) for f in term) for size, term in pairs)


def folded(rng: np.random.Generator, d: int) -> Function:
    """A smooth surface, with a fold along one input."""
    ground, k, at = waves(rng, d), rng.integers(d), rng.uniform(0.3, 0.7)
    return lambda X: 0.5 * ground(X) + 3 * (X[:, k] - at).abs()


def winding_jump(rng: np.random.Generator, d: int) -> Function:
    """A step along a level set that is no quadric."""
    ground, side = suite.smooth(rng, d, 2.5), suite.smooth(rng, d, 3.5)
    level = side(torch.full((1, d), 0.5, dtype=torch.float64))
    return lambda X: ground(X) + 1.5 * (side(X) > level)


def steep_power_law(rng: np.random.Generator, d: int) -> Function:
    return power_law(rng, d, widest=8.0)


def direction(rng: np.random.Generator, d: int) -> Function:
    """Dips around a full circle in the first input, on a smooth ground."""
    ground, phase = suite.smooth(rng, d, 1.5), rng.uniform(0, math.tau)
    count, sharpness = rng.integers(1, 4), rng.uniform(0.5, 4)

    def response(X):
        dips = (sharpness * ((count * math.tau * X[:, 0] + phase).cos() - 1)).exp()
        return (1 + 0.2 * ground(X)) * (1 - 0.6 * dips)

    return response


KINDS = {
    "smooth": (waves, power_law, handbook, suite.localised),
    "kinked": (suite.kinked, suite.plateau, folded),
    "jump": (suite.discontinuous, suite.saturated, winding_jump),
    "noisy": (waves, power_law, handbook),
    "heavy": (suite.heavy, steep_power_law),
    "periodic": (suite.oscillating, direction),
}
