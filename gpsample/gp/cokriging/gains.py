"""What one run at each level would remove of the last level's variance."""

from collections.abc import Sequence

import torch
from torch import Tensor

from gpsample.gp.engine.mixture import Posterior, sites_of, weighted_sum
from gpsample.gp.fitting.estimate import Link


def gains(levels: Sequence[Posterior], links: Sequence[Link | None], U: Tensor) -> Tensor:
    """`levels x N`: for a run at each of `N` points, the mean fall over the others, standardised.

    A coarser run's news reaches the next level through its slope, less what that level's own runs
    have told it already.
    """
    result, N = U.new_zeros(len(levels), len(U)), len(U)
    for k in reversed(range(len(levels))):
        if k + 1 < len(levels) and links[k + 1] is None:
            break
        points = torch.cat([U, *(level.X for level in reversed(levels[k + 1 :]))])
        covariance = _covariance(levels[k], points)[:, :N]
        observed = covariance.diagonal() + _noise(levels[k], U)
        for below, above, link in zip(levels[k:], levels[k + 1 :], links[k + 1 :], strict=False):
            assert link
            rest = len(points) - len(above)  # its own runs come last
            points, weights = points[:rest], sites_of(above, points[:rest]).weights
            slope = link.slope * below.prior.scale / (link.high - link.low)
            covariance = slope * (covariance[:rest] - weights @ covariance[rest:])
        result[k] = covariance.square().fill_diagonal_(0).mean(0) / observed
    return result


def _covariance(level: Posterior, U: Tensor) -> Tensor:
    parts, means = [], [member.mean(U) for member in level.members]
    mean = weighted_sum(level.shares, means)
    for member, own in zip(level.members, means, strict=True):
        white = member.whiten(U)
        left = member.prior.matrix(U, U) - white.data @ white.data.T + white.trend @ white.trend.T
        parts.append(member.prior.variance * left + torch.outer(own - mean, own - mean))
    return weighted_sum(level.shares, parts)


def _noise(level: Posterior, U: Tensor) -> Tensor:
    """Of a new run, and of rounding."""
    floors = (
        m.prior.variance * (m.prior.noise_at(U) + 100 * m.resolution(m.prior.diagonal(U)))
        for m in level.members
    )
    return weighted_sum(level.shares, floors)
