"""A fitted kernel family as the engine's prior."""

from collections.abc import Sequence

import torch
from torch import Tensor

from gpsample.gp.engine.features import Features
from gpsample.gp.engine.process import Prior, Process, user_variance
from gpsample.gp.engine.trend import trend_basis
from gpsample.gp.fitting.doubt import Doubt
from gpsample.gp.fitting.estimate import Estimate, Member, Screening, Suspect
from gpsample.gp.fitting.standardise import Response
from gpsample.gp.kernels.family import Family

_DISBELIEF = 1e6  # a suspect run's noise variance, over its squared error


def noise_terms(U: Tensor) -> Tensor:
    """What the log of an uneven noise variance is linear in, `... x 2d`."""
    z = (2 * U - 1).clamp(-1, 1)
    return torch.cat([z, z * z - 1 / 3], dim=-1)


def noise_profile(slopes: Sequence[float] | Tensor, U: Tensor) -> Tensor:
    """The noise variance at `... x d` points, relative to a typical one."""
    if not len(slopes):
        return U.new_ones(U.shape[:-1])
    return (noise_terms(U) @ torch.as_tensor(slopes, dtype=U.dtype, device=U.device)).exp()


def rows_of(suspect: Suspect, U: Tensor, y: Tensor) -> Tensor:
    """Which of `n` runs are this one."""
    at_point = ((U - U.new_tensor(suspect.point)).abs() < 1e-12).all(1)
    return at_point & (y == suspect.value)


def trusted(U: Tensor, y: Tensor, screening: Screening) -> Tensor:
    """`y` with NaN for its suspect values."""
    for suspect in screening.suspects:
        y = y.masked_fill(rows_of(suspect, U, y), torch.nan)
    return y


def disbelief(screening: Screening, U: Tensor, y: Tensor) -> Tensor:
    """The noise variance of each of `n` standardised responses that leaves the suspects out."""
    variances = torch.zeros_like(y)
    for suspect in screening.suspects:
        variances = variances.masked_fill(rows_of(suspect, U, y), _DISBELIEF * suspect.error**2)
    return variances


class KrigingPrior(Prior):
    """One member's `Prior`. `known_noise` is that of a new observation, in the user's units."""

    def __init__(
        self,
        family: Family,
        estimate: Estimate,
        member: Member,
        degree: int,
        known_noise: float,
        like: Tensor,
    ) -> None:
        self.family, self.degree, self.terms = family, degree, estimate.terms
        self.theta = like.new_tensor(member.theta)
        self.offset, self.scale, self.variance = estimate.offset, estimate.scale, member.variance
        self.noise = member.noise + known_noise / user_variance(self)
        slopes, suspects = estimate.screening.noise_slopes, estimate.screening.suspects
        self._noise_slopes = like.new_tensor(slopes) if slopes else slopes
        self.doubt = Doubt(estimate.extents, suspects, like) if estimate.extents else None

    def matrix(self, A: Tensor, B: Tensor) -> Tensor:
        return self.pairwise(self.features(A), self.features(B))

    def diagonal(self, A: Tensor) -> Tensor:
        return self.pointwise(self.features(A))

    def features(self, A: Tensor) -> Features:
        own = self.family.features(self.theta, A)
        return own if self.doubt is None else (*own, self.doubt(A))

    def pairwise(self, a: Features, b: Features) -> Tensor:
        if self.doubt is None:
            return self.family.pairwise(self.theta, a, b)
        K = self.family.pairwise(self.theta, a[:-1], b[:-1])
        left, right = a[-1] / self.variance, b[-1].mT
        return torch.addmm(K, left, right) if K.ndim == 2 else K + left @ right

    def pointwise(self, a: Features) -> Tensor:
        if self.doubt is None:
            return self.family.pointwise(self.theta, a)
        return self.family.pointwise(self.theta, a[:-1]) + a[-1].square().sum(-1) / self.variance

    def rough_sums(self, a: Features, b: Features, weights: Tensor) -> tuple[Tensor, Tensor] | None:
        return None if self.doubt else self.family.rough_sums(a, b, weights)

    def untested_variance(self, A: Tensor) -> Tensor:
        total = self.variance * self.family.gap_variance(self.theta, A)
        return total if self.doubt is None else total + self.doubt(A).square().sum(-1)

    def noise_at(self, A: Tensor) -> Tensor:
        return self.noise * noise_profile(self._noise_slopes, A)

    def basis(self, A: Tensor) -> Tensor:
        return trend_basis(A, self.degree, self.terms)

    def mean(self, A: Tensor) -> Tensor:
        return A.new_zeros(A.shape[:-1])


def process_of(
    family: Family, estimate: Estimate, member: Member, degree: int, response: Response
) -> Process:
    """The member's posterior."""
    U, y, noise = response.U, response.y, response.noise
    rows, known = y.isfinite(), torch.zeros_like(y) if noise is None else noise
    prior = KrigingPrior(family, estimate, member, degree, known.mean().item(), y)
    ratio = member.noise * noise_profile(estimate.screening.noise_slopes, U)
    ratio = ratio + known / user_variance(prior)
    ratio = ratio + disbelief(estimate.screening, U, y) / member.variance
    return Process(prior, U[rows], (y[rows] - prior.offset) / prior.scale, ratio[rows])
