"""BoTorch posteriors of the engine's processes."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import torch
from botorch.posteriors import GPyTorchPosterior, TransformedPosterior
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator.operators import BlockDiagLinearOperator, DenseLinearOperator
from torch import Tensor

from gpsample._support.memory import chunk_rows, map_rows
from gpsample.gp.engine.factor import solve_lower
from gpsample.gp.engine.mixture import Posterior, weighted_sum
from gpsample.gp.engine.process import Process, Whitened, user_variance
from gpsample.outputs.coding import Coding


class Fantasies(NamedTuple):
    """Batches of further observations; the batch shapes broadcast."""

    U: Tensor  # ... x q x d, on the unit cube
    Y: Tensor  # ... x q x m, in the user's units
    noise: Tensor  # ... x q x m, in the user's units


def _covariance(process: Process, A: Tensor, a: Whitened, B: Tensor, b: Whitened) -> Tensor:
    return process.prior.matrix(A, B) - a.data @ b.data.mT + a.trend @ b.trend.mT


def user_mean(process: Posterior, U: Tensor) -> Tensor:
    """The mean at `N x d` points in the user's units, at O(nN) and in bounded memory."""
    mean = map_rows(process.mean, U, len(process), U.device)
    return process.prior.offset + process.prior.scale * mean


def moments(
    process: Posterior,
    U: Tensor,
    *,
    joint: bool,
    fantasies: Fantasies | None = None,
    output: int = 0,
) -> tuple[Tensor, Tensor]:
    """In the user's units, the mean at `... x q x d` points, and the variance or covariance."""
    parts = [_member_moments(member, U, joint, fantasies, output) for member in process.members]
    mean, spread = combined(process.shares, parts, joint=joint)
    return process.prior.offset + mean, spread


def combined(
    shares: Sequence[float], parts: Sequence[tuple[Tensor, Tensor]], *, joint: bool = False
) -> tuple[Tensor, Tensor]:
    """A mixture's mean and variance or covariance, from those of its members."""
    if len(parts) == 1:
        return parts[0]
    mean, spreads = weighted_sum(shares, (own for own, _ in parts)), []
    for own, spread in parts:
        gap = own - mean
        spreads.append(spread + (gap[..., None] * gap[..., None, :] if joint else gap.square()))
    return mean, weighted_sum(shares, spreads)


def noise_of(process: Posterior, U: Tensor) -> Tensor:
    """The variance of a new observation at `... x d` points, in the user's units."""
    noises = (m.prior.noise_at(U) * user_variance(m.prior) for m in process.members)
    return weighted_sum(process.shares, noises)


def typical_noise(process: Posterior) -> float:
    """The same, at no point in particular."""
    pairs = zip(process.shares, process.members, strict=True)
    return sum(share * m.prior.noise * user_variance(m.prior) for share, m in pairs)


def _member_moments(
    process: Process, U: Tensor, joint: bool, fantasies: Fantasies | None, output: int
) -> tuple[Tensor, Tensor]:
    """As `moments`, but with the mean less the response's offset."""
    prior = process.prior
    if fantasies is None and not joint:  # every point stands alone, so work by chunks
        means, variances = [], []
        for chunk in U.flatten(0, -2).split(chunk_rows(len(process), U.device)):
            features = prior.features(chunk)
            cross, own = process.cross(features), prior.pointwise(features)
            means.append(process.mean(chunk, cross))
            left = process.unexplained(chunk, cross, own)
            variances.append(left.clamp_min(0) + process.resolution(own))
        mean, spread = torch.cat(means).view(U.shape[:-1]), torch.cat(variances).view(U.shape[:-1])
        return prior.scale * mean, user_variance(prior) * spread
    features = prior.features(U)
    cross, own = process.cross(features), prior.pointwise(features)
    mean, white = process.mean(U, cross), process.whiten(U, cross)
    if joint:
        spread = _covariance(process, U, white, U, white)
    else:
        spread = process.unexplained(U, cross, own)
    if fantasies is not None:
        V, seen = fantasies.U, process.whiten(fantasies.U)
        noise = fantasies.noise[..., output] / user_variance(prior)
        noise = noise + 100 * process.factor.nugget * prior.diagonal(V)
        L = torch.linalg.cholesky(_covariance(process, V, seen, V, seen) + noise.diag_embed())
        gain = solve_lower(L, _covariance(process, V, seen, U, white))
        surprise = (fantasies.Y[..., output] - prior.offset) / prior.scale - process.mean(V)
        mean = mean + (gain * solve_lower(L, surprise[..., None])).sum(-2)
        spread = spread - (gain.mT @ gain if joint else gain.square().sum(-2))
    floor = process.resolution(own)
    if joint:
        spread = (spread + floor.diag_embed()).expand(*mean.shape, -1)
    else:
        spread = (spread.clamp_min(0) + floor).expand_as(mean)
    return prior.scale * mean, user_variance(prior) * spread


def _independent_normals(mean: Tensor, covariance: Tensor) -> MultivariateNormal:
    """Of `m` outputs, from their means, `... x q x m`, and covariances, `... x m x q x q`."""
    if mean.shape[-1] == 1:
        return MultivariateNormal(mean[..., 0], DenseLinearOperator(covariance[..., 0, :, :]))
    blocks = BlockDiagLinearOperator(DenseLinearOperator(covariance))
    return MultitaskMultivariateNormal(mean, blocks, interleaved=False)


class DensePosterior(GPyTorchPosterior):
    """From means, `... x q x m`, and covariances, `... x m x q x q`, with variances as given."""

    def __init__(self, mean: Tensor, covariance: Tensor) -> None:
        super().__init__(_independent_normals(mean, covariance))
        self._covariance = covariance

    @property
    def variance(self) -> Tensor:
        return self._covariance.diagonal(dim1=-2, dim2=-1).mT


class KrigingPosterior(GPyTorchPosterior):
    """Independent outputs at `... x q x d` points.

    The `q x q` covariance is formed only when it is asked for, and variances are not raised to
    GPyTorch's absolute minimum, which would flatten those of small responses.
    """

    def __init__(
        self,
        processes: Sequence[Posterior],
        outputs: Sequence[int],
        U: Tensor,
        noise: Tensor,
        fantasies: Fantasies | None,
    ) -> None:
        self._processes, self._outputs, self._fantasies = processes, outputs, fantasies
        self._U, self._noise, self._is_mt = U, noise, len(outputs) > 1
        self._tracking = torch.is_grad_enabled()

    def _moments(self, *, joint: bool) -> tuple[Tensor, Tensor]:
        with torch.set_grad_enabled(self._tracking):
            pairs = [
                moments(
                    self._processes[j], self._U, joint=joint, fantasies=self._fantasies, output=j
                )
                for j in self._outputs
            ]
            mean = torch.stack([mean for mean, _ in pairs], dim=-1)
            spread = torch.stack([spread for _, spread in pairs], dim=-3 if joint else -1)
            noise = self._noise.expand_as(mean)
            return mean, spread + (noise.mT.diag_embed() if joint else noise)

    @cached_property
    def _marginals(self) -> tuple[Tensor, Tensor]:
        return self._moments(joint=False)

    @cached_property
    def distribution(self) -> MultivariateNormal:
        return _independent_normals(*self._moments(joint=True))

    @property
    def mean(self) -> Tensor:
        if self._fantasies is not None or "_marginals" in self.__dict__:
            return self._marginals[0]
        with torch.set_grad_enabled(self._tracking):
            means = [user_mean(self._processes[j], self._U.flatten(0, -2)) for j in self._outputs]
            return torch.stack(means, dim=-1).view(*self._U.shape[:-1], len(means))

    @property
    def variance(self) -> Tensor:
        return self._marginals[1]

    @property
    def device(self) -> torch.device:
        return self._U.device

    @property
    def dtype(self) -> torch.dtype:
        return self._U.dtype


class DecodedPosterior(TransformedPosterior):
    """Declared outputs in the user's units: the `columns` that `coding` makes of the `latents`.

    Its `mean` is the prediction, and its `variance` that prediction's expected squared error.
    """

    def __init__(
        self, latents: KrigingPosterior, coding: Coding, columns: list[int] | None, noise: Tensor
    ) -> None:
        chosen = slice(None) if columns is None else columns
        super().__init__(
            latents,
            sample_transform=lambda Z: coding.decode(Z)[..., chosen],
            mean_transform=lambda Z, _: coding.decode(Z)[..., chosen],
            variance_transform=lambda Z, V: coding.variance(Z, V)[..., chosen] + noise,
        )
        self._latents, self._coding, self._chosen = latents, coding, chosen

    @property
    def mean(self) -> Tensor:
        return self._coding.decode(self._latents.mean)[..., self._chosen]  # which needs no variance
