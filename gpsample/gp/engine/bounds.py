"""What can be said of a posterior at many points, without solving for each."""

from collections.abc import Callable, Sequence
from functools import cached_property

import torch
from torch import Tensor

from gpsample._support.memory import chunk_entries
from gpsample.gp.engine import geometry
from gpsample.gp.engine.features import Features
from gpsample.gp.engine.geometry import TINY
from gpsample.gp.engine.mixture import Posterior, weighted_sum
from gpsample.gp.engine.process import Process

# Of the prior's variance. As noise on the neighbours, it keeps their small systems well enough
# conditioned that ten times as much exceeds the rounding in any variance.
_JITTER = 1e-10
_TILE = 32  # points of one cell that share a matrix product


def _by_chunks(function: Callable[[slice], Tensor], count: int, width: int, like: Tensor) -> Tensor:
    """`function` on slices of `count` rows, so few that matrices of `width` stay in the cache."""
    rows = max(1, chunk_entries(like.device) // (4 * width))
    first = function(slice(0, rows))
    # Results that were kept apart would splinter the heap, and each chunk would need fresh pages.
    result = first.new_empty(count, *first.shape[1:])
    result[:rows] = first
    for start in range(rows, count, rows):
        result[start : start + rows] = function(slice(start, start + rows))
    return result


def _rows(features: Features, index: Tensor | slice) -> Features:
    return tuple(part[index] for part in features)


def nearest_rows(A: Tensor, B: Tensor) -> Tensor:
    """`geometry.nearest`, for a long `A`."""
    left = torch.cat([A, torch.ones_like(A[:, :1])], dim=1)
    right = torch.cat([-B, B.square().sum(1, keepdim=True) / 2], dim=1).T.contiguous()
    return _by_chunks(lambda rows: geometry.argmin(left[rows] @ right), len(A), len(B), A)


class Neighbourhoods:
    """For each sample of a process, the kriging system of the `size` samples most like it.

    Leaving samples out can only raise a variance, so each system bounds it from above anywhere,
    and tightly near its own sample.
    """

    def __init__(self, process: Process, size: int) -> None:
        self.process, prior = process, process.prior
        own, basis = prior.pointwise(process.features), prior.basis(process.X)
        size, n = min(size + 2 * basis.shape[1], len(process)), len(process)

        def most_alike(rows: slice) -> Tensor:
            correlation = process.cross(_rows(process.features, rows)) * own.rsqrt()
            return correlation.topk(size).indices

        self._neighbours = _by_chunks(most_alike, n, n, own)
        noise = process.noise + (process.factor.nugget + _JITTER) * own

        def system(rows: slice) -> Tensor:
            near = self._neighbours[rows]
            features = _rows(process.features, near)
            K = prior.pairwise(features, features) + noise[near].diag_embed()
            return _whitening(K, basis[near])

        self._maps = _by_chunks(system, n, size**2, own)

    def variance(self, U: Tensor, features: Features, cells: Tensor) -> Tensor:
        """A bound at `N` points, each from the system of the sample that `cells` names."""
        process, prior, size = self.process, self.process.prior, self._neighbours.shape[1]
        members, owners, places = _tiled(cells, len(process))
        basis = prior.basis(U)
        signs = U.new_ones(self._maps.shape[-1])
        signs[:size] = -1

        def change(tiles: slice) -> Tensor:
            points, near = members[tiles], self._neighbours[owners[tiles]]
            cross = prior.pairwise(_rows(features, points), _rows(process.features, near))
            white = torch.cat([cross, basis[points]], dim=-1) @ self._maps[owners[tiles]]
            return white.square_() @ signs

        changes = _by_chunks(change, len(members), size * max(size, _TILE), U).flatten()[places]
        bound = (1 + 10 * _JITTER + process.factor.nugget) * prior.pointwise(features) + changes
        return bound.nan_to_num(torch.inf, torch.inf).clamp_min(0) * prior.variance


def _whitening(K: Tensor, F: Tensor) -> Tensor:
    """`b` maps from a point's kernel with `k` samples and its `p` terms of the trend, to `k`
    numbers whose squares the samples take from its variance and `p` that the trend adds.

    A map is NaN if its samples do not determine the trend.
    """
    k, p = F.shape[-2:]
    identity = torch.eye(k + p, dtype=K.dtype, device=K.device)
    L, failed = torch.linalg.cholesky_ex(K)
    W = torch.linalg.solve_triangular(L, identity[:k, :k], upper=False)
    H = W @ F
    R, undetermined = torch.linalg.cholesky_ex(H.mT @ H)
    trend = torch.cat([-H.mT @ W, identity[k:, k:].expand(len(K), p, p)], dim=-1)
    trend = torch.linalg.solve_triangular(R, trend, upper=False)
    maps = torch.cat([torch.nn.functional.pad(W, (0, p)), trend], dim=-2).mT
    return maps.where((failed + undetermined == 0)[:, None, None], torch.nan)


def _tiled(cells: Tensor, n: int) -> tuple[Tensor, Tensor, Tensor]:
    """Points grouped by cell into tiles: each tile's points and its cell, and each point's place.

    The number of tiles does not depend on the cells, so the host need not wait to learn it.
    """
    ordered, order = cells.int().sort()
    first = torch.searchsorted(ordered, torch.arange(n + 1, dtype=torch.int, device=cells.device))
    tiles = (first.diff() + _TILE - 1) // _TILE
    shift = _TILE * (tiles.cumsum(0) - tiles) - first[:-1]
    places = torch.arange(len(cells), device=cells.device) + shift[ordered]
    members = order.new_zeros((len(cells) // _TILE + n) * _TILE).scatter_(0, places, order)
    members = members.view(-1, _TILE)
    return members, cells[members[:, 0]], torch.empty_like(order).scatter_(0, order, places)


class Bounds:
    """Stands in for the sites at `N` points `U`, with a `variance` that is too large if anything.

    The true mean lies between `mean` with a `side` of -1 and of 1. The geometry is exact. With
    `by_kernel`, a point takes the system of the sample nearest in the kernel's own coordinates.
    """

    def __init__(
        self, process: Posterior, U: Tensor, near: Sequence[Neighbourhoods], *, by_kernel: bool
    ) -> None:
        self.process, self.U, self.side = process, U, 1
        self._near, self._by_kernel = near, by_kernel

    @property
    def mean(self) -> Tensor:
        mean, slack = self._rough_mean
        return mean + self.side * slack

    @property
    def has_slack(self) -> bool:
        """Whether a mean has been read that depends on the `side`."""
        return "_rough_mean" in self.__dict__

    @cached_property
    def variance(self) -> Tensor:
        bounds = [
            near.variance(self.U, features, self._cells(near.process, features))
            for near, features in zip(self._near, self._features, strict=True)
        ]
        if len(bounds) > 1:  # the members' disagreement needs their exact means
            mean = weighted_sum(self.process.shares, self._means)
            bounds = [v + (own - mean).square() for v, own in zip(bounds, self._means, strict=True)]
        return weighted_sum(self.process.shares, bounds)

    @property
    def std(self) -> Tensor:
        return self.variance.clamp_min(TINY).sqrt()

    @cached_property
    def nearest(self) -> Tensor:
        return nearest_rows(self.U, self.process.X)

    @cached_property
    def distance(self) -> Tensor:
        return geometry.lengths(self.U - self.process.X[self.nearest])

    def _cells(self, member: Process, features: Features) -> Tensor:
        """Any cell gives a valid bound, so single precision will do."""
        if not self._by_kernel:
            return self.nearest
        return nearest_rows(features[0].float(), member.features[0].float())

    @cached_property
    def _features(self) -> list[Features]:
        return [member.prior.features(self.U) for member in self.process.members]

    @cached_property
    def _means(self) -> list[Tensor]:
        return list(map(self._exact_mean, self.process.members, self._features))

    @cached_property
    def _rough_mean(self) -> tuple[Tensor, Tensor | float]:
        """The mean, in single precision unless the bounds must be tight, and how far it is off."""
        lead, *others = self.process.members
        if not (self._by_kernel or others):
            rough = lead.prior.rough_sums(self._features[0], lead.features, lead.alpha)
            if rough is not None:
                return rough[0] + self._trend(lead), rough[1]
        return weighted_sum(self.process.shares, self._means), 0.0

    def _exact_mean(self, member: Process, features: Features) -> Tensor:
        def fitted(rows: slice) -> Tensor:
            return member.cross(_rows(features, rows)) @ member.alpha

        return _by_chunks(fitted, len(self.U), len(member), self.U) + self._trend(member)

    def _trend(self, member: Process) -> Tensor:
        return member.prior.basis(self.U) @ member.beta + member.prior.mean(self.U)
