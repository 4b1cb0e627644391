"""A fitted kernel family as the engine's prior, and as GPyTorch modules."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from gpytorch.kernels import Kernel
from gpytorch.means import Mean
from torch import Tensor

from gpsample.kriging.family import Family
from gpsample.kriging.process import Process
from gpsample.kriging.trend import trend_basis
from gpsample.space import Space


@dataclass(frozen=True)
class Estimate:
    """One response's hyperparameters, as plain data that JSON can hold."""

    offset: float  # the standardised response is (y - offset) / scale
    scale: float
    terms: Sequence[int]  # of the trend's basis
    kernel: str = ""
    theta: Sequence[float] = ()
    variance: float = 1.0  # of the standardised process
    noise: float = 0.0  # estimated, as a share of that variance
    flexibility: float = 0.0  # see `calibration`
    contest: dict[str, Any] = field(default_factory=dict)  # see `selection.Contest`


class KrigingPrior:
    """One response's `Prior`. `known_noise` is that of a new observation, in the user's units."""

    def __init__(
        self, family: Family, estimate: Estimate, degree: int, known_noise: float, like: Tensor
    ) -> None:
        self.family, self.degree, self.terms = family, degree, estimate.terms
        self.theta = like.new_tensor(estimate.theta)
        self.offset, self.scale, self.variance = estimate.offset, estimate.scale, estimate.variance
        self.noise = estimate.noise + known_noise / user_variance(self)

    def matrix(self, A: Tensor, B: Tensor) -> Tensor:
        return self.family.matrix(self.theta, A, B)

    def diagonal(self, A: Tensor) -> Tensor:
        return self.family.diagonal(self.theta, A)

    def basis(self, A: Tensor) -> Tensor:
        return trend_basis(A, self.degree, self.terms)

    def mean(self, A: Tensor) -> Tensor:
        return A.new_zeros(A.shape[:-1])


def user_variance(prior: Any) -> float:
    """What turns a prior's kernel and noise into the squared units of the user's response."""
    return max(prior.variance * prior.scale * prior.scale, 1e-300)


def process_of(
    family: Family, estimate: Estimate, degree: int, U: Tensor, y: Tensor, noise: Tensor | None
) -> Process:
    """The process of `n` responses `y`, NaN where missing, whose `noise` is known or not."""
    rows, known = y.isfinite(), torch.zeros_like(y) if noise is None else noise
    prior = KrigingPrior(family, estimate, degree, known.mean().item(), y)
    ratio = estimate.noise + known[rows] / user_variance(prior)
    return Process(prior, U[rows], (y[rows] - prior.offset) / prior.scale, ratio)


def _by_output(values: list[Tensor], dim: int) -> Tensor:
    """Outputs as GPyTorch's innermost batch dimension, which a single output does without."""
    return values[0] if len(values) == 1 else torch.stack(values, dim=dim)


def _own_points(space: Space, X: Tensor, m: int) -> Sequence[Tensor]:
    U = space.encode(X)
    return [U] if m == 1 else U.expand(*U.shape[:-3], m, -1, -1).unbind(-3)


class FittedKernel(Kernel):
    """The prior covariance of each output, in the user's units."""

    def __init__(self, space: Space, processes: Sequence[Process]) -> None:
        super().__init__(batch_shape=torch.Size([len(processes)] if len(processes) > 1 else []))
        self._space, self._covariances = space, [process.prior for process in processes]

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        priors = self._covariances
        points = (_own_points(self._space, x, len(priors)) for x in (x1, x2))
        blocks = [
            user_variance(prior) * (prior.diagonal(a) if diag else prior.matrix(a, b))
            for prior, a, b in zip(priors, *points, strict=True)
        ]
        return _by_output(blocks, -2 if diag else -3)


class FittedTrend(Mean):
    """The estimated trend of each output, in the user's units."""

    def __init__(self, space: Space, processes: Sequence[Process]) -> None:
        super().__init__()
        self._space, self._processes = space, processes

    def forward(self, x: Tensor) -> Tensor:
        points = _own_points(self._space, x, len(self._processes))
        trends = [
            p.prior.offset + p.prior.scale * (p.prior.basis(U) @ p.beta)
            for p, U in zip(self._processes, points, strict=True)
        ]
        return _by_output(trends, -2)
