"""Observed derivatives, and the prior that has seen them (Morris, Mitchell and Ylvisaker 1993)."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import torch
from torch import Tensor

from gpsample.gp.engine.expansion import Expansion, kernel_sum
from gpsample.gp.engine.factor import Factor, solve_lower
from gpsample.gp.engine.process import Prior, Process
from gpsample.gp.fitting.doubt import Doubt
from gpsample.gp.fitting.estimate import Estimate, Member
from gpsample.gp.kernels.derivatives import Derivatives, derivative_rows, value_rows


@dataclass(frozen=True)
class Slopes:
    """Derivatives `G`, `n x d` and NaN where missing, at points `U` of the unit cube."""

    U: Tensor
    G: Tensor

    @cached_property
    def places(self) -> Tensor:
        """The run and the input of each known one, `2 x N`."""
        return self.G.isfinite().nonzero().T

    @property
    def values(self) -> Tensor:
        return self.G[self.places[0], self.places[1]]

    @cached_property
    def rows(self) -> Tensor:
        axes = torch.eye(self.U.shape[1], dtype=self.U.dtype, device=self.U.device)
        return derivative_rows(self.U[self.places[0]], axes[self.places[1]])

    def take(self, runs: Tensor) -> "Slopes":
        return Slopes(self.U[runs], self.G[runs])


class EnhancedPrior(Prior):
    """A radial kernel with a constant trend, given standardised `slopes`.

    Its points may also be the rows of a `Derivatives` kernel.
    """

    has_cheap_kernel = False
    has_gradients = True

    def __init__(
        self, estimate: Estimate, member: Member, known_noise: float, slopes: Slopes
    ) -> None:
        self._origin, self.slopes = (estimate, member, known_noise), slopes
        self.family, self.theta = (
            Derivatives(member.kernel, slopes.U.shape[1]),
            slopes.U.new_tensor(member.theta),
        )
        self.offset, self.scale, self.variance = estimate.offset, estimate.scale, member.variance
        self.noise = member.noise + known_noise / (member.variance * estimate.scale**2)
        self.doubt = Doubt(estimate.extents, (), slopes.U) if estimate.extents else None
        rows = slopes.rows
        self.factor = Factor.of(self.kernel(rows, rows), self.family.noise(self.theta, rows))
        self.floor = 4 * self.factor.nugget  # of what is left of the kernel
        white = solve_lower(self.factor.L, slopes.values[:, None])[:, 0]
        self._mean = self._sum_over_slopes(self.factor.unwhiten(white[None])[0])

    def with_slopes(self, slopes: Slopes) -> Self:
        return type(self)(*self._origin, slopes)

    def kernel(self, A: Tensor, B: Tensor) -> Tensor:
        """Before any slope was seen."""
        A, B = self._rows(A), self._rows(B)
        K = self.family.between(self.theta, A, B)
        return K if self.doubt is None else K + self._doubted(A) @ self._doubted(B).mT

    def untested_variance(self, A: Tensor) -> Tensor:
        if self.doubt is None:
            return super().untested_variance(A)
        return self.variance * self._doubted(self._rows(A)).square().sum(-1)

    def _doubted(self, rows: Tensor) -> Tensor:
        """The doubt's features. A slope says nothing of a place that no run has been to."""
        assert self.doubt is not None
        return self.doubt(rows[..., : self.family.d]) * rows[..., -1:] / self.variance**0.5

    def explained(self, A: Tensor) -> Tensor:
        """Features whose products are what the slopes take from `kernel`, `... x a x N`."""
        return self.factor.whiten(self.kernel(A, self.slopes.rows))

    def matrix(self, A: Tensor, B: Tensor) -> Tensor:
        return self.kernel(A, B) - self.explained(A) @ self.explained(B).mT

    def diagonal(self, A: Tensor) -> Tensor:
        whole = self.family.diagonal(self.theta, self._rows(A))
        whole = whole + self.untested_variance(A) / self.variance
        return (whole - self.explained(A).square().sum(-1)).clamp_min(self.floor)

    def held_out(self, process: Process, folds: Tensor) -> tuple[Tensor, Tensor]:
        """A run's gradient leaves with its value."""
        return held_out(process, folds)[:2]

    def rounding(self, A: Tensor) -> float:
        return self.floor

    def noise_at(self, A: Tensor) -> Tensor:
        return A.new_full(A.shape[:-1], self.noise + self.floor)

    def basis(self, A: Tensor) -> Tensor:
        return self._rows(A)[..., -1:]

    def mean(self, A: Tensor) -> Tensor:
        return self._mean(A)

    def expansion(self, S: Tensor, w: Tensor) -> Expansion:
        removed = self.factor.unwhiten((w @ self.explained(S))[None])[0]
        return Expansion([partial(kernel_sum, self.kernel, S, w), self._sum_over_slopes(-removed)])

    def _sum_over_slopes(self, weights: Tensor) -> partial:
        """The derivatives of one run add up to a single one, along their weighted direction."""
        directions = torch.zeros_like(self.slopes.U).index_put_(tuple(self.slopes.places), weights)
        rows = derivative_rows(self.slopes.U, directions)
        return partial(kernel_sum, self.kernel, rows, torch.ones_like(rows[:, 0]))

    def _rows(self, A: Tensor) -> Tensor:
        return value_rows(A) if A.shape[-1] == self.family.d else A


def held_out(process: Process, folds: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """With each fold's values and slopes left out: the values' errors and variances, `n`, and the
    slopes' errors, `n x d`; all standardised. `folds` labels the runs."""
    prior, n = process.prior, len(process)
    assert isinstance(prior, EnhancedPrior)
    slopes = prior.slopes
    rows = torch.cat([value_rows(process.X), slopes.rows])
    noise = torch.cat([process.noise, prior.family.noise(prior.theta, slopes.rows)])
    W = Factor.of(prior.kernel(rows, rows), noise, prior.factor.nugget).W
    trend = torch.nn.functional.normalize(W @ rows[:, -1], dim=0)
    root = W - trend[:, None] * (trend @ W)
    alpha = root.T @ (root @ torch.cat([process.y, slopes.values]))
    owners = torch.cat([folds, folds[slopes.places[0]]])
    errors, variances = torch.empty_like(alpha), torch.empty_like(alpha)
    for fold in folds.unique().tolist():
        own = owners == fold
        triangle = torch.linalg.qr(root[:, own], "r").R
        covariance = torch.cholesky_inverse(triangle, upper=True)
        errors[own], variances[own] = covariance @ alpha[own], covariance.diagonal()
    misses = torch.zeros_like(slopes.G).index_put_(tuple(slopes.places), errors[n:])
    return errors[:n], prior.variance * variances[:n], misses
