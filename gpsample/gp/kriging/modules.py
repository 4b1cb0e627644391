"""A fitted model's prior as GPyTorch modules."""

from collections.abc import Sequence
from typing import Any

import torch
from gpytorch.kernels import Kernel
from gpytorch.means import Mean
from torch import Tensor

from gpsample.gp.engine.mixture import Posterior, weighted_sum
from gpsample.gp.engine.process import user_variance
from gpsample.space.space import Space


def _by_output(values: list[Tensor], dim: int) -> Tensor:
    """Outputs as GPyTorch's innermost batch dimension, which a single output does without."""
    return values[0] if len(values) == 1 else torch.stack(values, dim=dim)


def _own_points(space: Space, X: Tensor, m: int) -> Sequence[Tensor]:
    U = space.encode(X)
    return [U] if m == 1 else U.expand(*U.shape[:-3], m, -1, -1).unbind(-3)


class FittedKernel(Kernel):
    """The prior covariance of each output, in the user's units; of a mixture, its mean one."""

    def __init__(self, space: Space, processes: Sequence[Posterior]) -> None:
        super().__init__(batch_shape=torch.Size([len(processes)] if len(processes) > 1 else []))
        self._space, self._processes = space, processes

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        points = (_own_points(self._space, x, len(self._processes)) for x in (x1, x2))
        blocks = []
        for process, a, b in zip(self._processes, *points, strict=True):
            priors = [member.prior for member in process.members]
            parts = (user_variance(p) * (p.diagonal(a) if diag else p.matrix(a, b)) for p in priors)
            blocks.append(weighted_sum(process.shares, parts))
        return _by_output(blocks, -2 if diag else -3)


class FittedTrend(Mean):
    """The estimated trend of each output, in the user's units."""

    def __init__(self, space: Space, processes: Sequence[Posterior]) -> None:
        super().__init__()
        self._space, self._processes = space, processes

    def forward(self, x: Tensor) -> Tensor:
        points = _own_points(self._space, x, len(self._processes))
        trends = []
        for process, U in zip(self._processes, points, strict=True):
            beta = weighted_sum(process.shares, (member.beta for member in process.members))
            prior = process.prior
            trends.append(prior.offset + prior.scale * (prior.basis(U) @ beta))
        return _by_output(trends, -2)
