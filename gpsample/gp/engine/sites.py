"""What a process says about a fixed set of points, kept current as samples are appended."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from gpsample.gp.engine import geometry
from gpsample.gp.engine.features import Features, some
from gpsample.gp.engine.geometry import TINY
from gpsample.gp.engine.process import Process, Update
from gpsample.gp.engine.strips import Strips

if TYPE_CHECKING:
    from gpsample.gp.engine.mixture import AnySites

_SPARE_COLUMNS = 48
_EXACT = "donot_use_mm_for_euclid_dist"
_SMALL = ("_unexplained", "_closest")  # the quantities whose size does not grow with the samples


class _Summed(NamedTuple):
    """The state of `Sites.mean_square`."""

    weights: Tensor  # M
    covariance: Strips  # N x M, as it was before the first of the `updates`
    updates: tuple[Update, ...]
    total: Tensor  # N, after the last of them


class Sites:
    """`N` points `U` of the unit cube under a process, in standardised units.

    Each quantity is computed when first read. After `advance`, it catches up by one rank-one
    update for each new sample, at O(nN) in place of O(n^2 N). Until then, all are differentiable
    in `U`. Callers must not change what they read.

    Attributes:
        reference: Other sites under the same process, for `covariance`; None for these.
    """

    def __init__(self, process: Process, U: Tensor, reference: Sites | None = None) -> None:
        self.process, self.U, self.reference = process, U, reference
        self._start = process
        self._parent: Sites | None = None
        self._kept: dict[str, tuple[Tensor, int]] = {}  # each with the sample count it holds for
        self._columns: dict[Update, Tensor] = {}
        self._companions: dict[str, Sites] = {}
        self._solved: tuple[Process, Tensor, Tensor] | None = None
        self._summed: _Summed | None = None

    # Sites are also `MixtureSites` of one.
    @property
    def members(self) -> tuple[Sites]:
        return (self,)

    @property
    def lead(self) -> Sites:
        return self

    def advance(self, process: Process) -> Sites:
        """These sites under `process`: the same object if that only appends samples."""
        if not process.extends(self.process):
            return Sites(process.root, self.U).advance(process)
        self.process = process
        return self

    def fork(self) -> Sites:
        """A copy that can advance on its own, for as long as this one stays where it is."""
        child = Sites(self.process, self.U)
        child._parent, child._columns, child.features = self, dict(self._columns), self.features
        return child

    def under(self, key: str, process: Process) -> Sites:
        """The same points under another process, cached like these by the name `key`."""
        sites = self._companions.get(key) or Sites(process, self.U)
        self._companions[key] = sites.advance(process)
        return self._companions[key]

    def entries(self) -> int:
        """The size of the matrices held."""
        own = sum(value.numel() for name, (value, _) in self._kept.items() if name not in _SMALL)
        own += 0 if self._summed is None else self._summed.covariance.numel()
        return own + sum(sites.entries() for sites in self._companions.values())

    def release(self) -> None:
        """Drop the matrices, and keep the vectors that are up to date."""
        n = len(self.process)
        self._kept = {k: v for k, v in self._kept.items() if k in _SMALL and v[1] == n}
        if self._parent is not None:
            self._parent.release()
        self._start, self._parent, self._columns, self._companions = self.process, None, {}, {}
        self._summed = None
        self.__dict__.pop("features", None)

    @cached_property
    def features(self) -> Features:
        return self.process.prior.features(self.U)

    @cached_property
    def diagonal(self) -> Tensor:
        """The prior kernel of each site with itself, `N`."""
        return self.process.prior.pointwise(self.features)

    @property
    def resolution(self) -> Tensor:
        """As `Process.resolution`, `N`."""
        return self.process.resolution(self.diagonal)

    @property
    def mean(self) -> Tensor:
        """The posterior mean, `N`."""
        return self.process.mean(self.U, self.cross)

    @property
    def variance(self) -> Tensor:
        """The posterior variance, `N`."""
        return self._unexplained.clamp_min(0) * self.process.prior.variance

    @property
    def std(self) -> Tensor:
        """Its root, with finite gradients."""
        return self.variance.clamp_min(TINY).sqrt()

    @property
    def nearest(self) -> Tensor:
        """The index of the nearest sample, `N`."""
        return self._closest[0].long()

    @property
    def distance(self) -> Tensor:
        """The distance to that sample, `N`."""
        return self._closest[1].clamp_min(TINY).sqrt()

    @property
    def cross(self) -> Tensor:
        """The prior kernel with each sample, `N x n`."""
        kernel = self.process.prior.pairwise
        return self._by_sample("cross", lambda samples: kernel(samples.features, self.features))

    @property
    def distances(self) -> Tensor:
        """The distance to each sample, `N x n`."""
        return self._by_sample("distances", lambda samples: geometry.distances(samples.X, self.U))

    @property
    def weights(self) -> Tensor:
        """Each sample's kriging weight, `N x n`."""

        def step(weights: Tensor, update: Update) -> Tensor:
            n, gain = len(update.weights), self._column(update) / update.variance
            weights = _widened(weights, n, gain)
            weights[:, :n].addmm_(gain[:, None], update.weights[None], alpha=-1)
            return weights

        whole = self._current("weights", lambda: self._solve(self._start)[0], step)
        return whole[:, : len(self.process)]

    def covariance_with(self, reference: AnySites) -> Tensor:
        """`covariance`, with these reference sites from now on."""
        self.reference = None if reference.lead is self else reference.lead
        return self.covariance

    @property
    def covariance(self) -> Tensor:
        """The posterior covariance with each reference site, up to the prior variance, `N x M`."""
        reference = self.reference or self
        if self._parent is not None:
            self._parent.reference = self.reference

        def step(covariance: Tensor, updates: Sequence[Update]) -> Tensor:
            # One by one, except in a fork, so that a resumed study rounds as the first one did.
            for group in [updates] if self._parent else [[update] for update in updates]:
                gains = torch.stack([self._column(update) / update.variance for update in group])
                columns = torch.stack([reference._column(update) for update in group])
                covariance.addmm_(gains.T, columns, alpha=-1)
            return covariance

        def fresh() -> Tensor:
            return self._first_covariance(reference).dense()

        return self._caught_up("covariance", fresh, step)

    def mean_square(self, reference: Sites, weights: Tensor) -> Tensor:
        """The mean over the `reference` of the squared `covariance`, times `weights`, `N`.

        While `weights` is the same tensor, a new sample only reads the matrix, and only once.
        """
        summed = self._sum_so_far(reference, weights)
        done = len(summed.updates[-1].weights) + 1 if summed.updates else len(self._start)
        for update in self.process.updates[done - len(self.process.root) :]:
            gain, column = self._column(update) / update.variance, reference._column(update)
            weighted = weights * column
            product = summed.covariance.times(weighted)
            if earlier := summed.updates:
                parts = torch.stack([reference._column(u) for u in earlier]) @ weighted
                parts /= torch.stack([u.variance for u in earlier])
                product -= parts @ torch.stack([self._column(u) for u in earlier])
            total = summed.total + gain * (gain * (weighted @ column) - 2 * product)
            summed = summed._replace(updates=(*earlier, update), total=total)
        self._summed = summed
        return summed.total.clamp_min(0) / len(weights)

    def _sum_so_far(self, reference: Sites, weights: Tensor) -> _Summed:
        if self._summed is not None and self._summed.weights is weights:
            return self._summed
        if self._parent is not None:
            self._parent.mean_square(reference, weights)
            return self._parent._sum_so_far(reference, weights)
        covariance = self._first_covariance(reference)
        return _Summed(weights, covariance, (), covariance.times(weights, squared=True))

    def _first_covariance(self, reference: Sites) -> Strips:
        """`covariance` under the starting process."""
        start, U = self._start, self.U
        if reference._solved is None or reference._solved[0] is not start:
            reference._solved = start, *reference._solve(start)
        left = torch.cat([self.cross[:, : len(start)], start.prior.basis(U)], dim=1)
        right = torch.cat(reference._solved[1:], dim=1)

        def block(rows: slice, columns: slice) -> Tensor:
            K = start.prior.pairwise(some(self.features, rows), some(reference.features, columns))
            return torch.addmm(K, left[rows], right[columns].T, alpha=-1)

        return Strips(block, (len(left), len(right)), U.device, symmetric=U is reference.U)

    @property
    def _unexplained(self) -> Tensor:
        start = self._start
        return self._current(
            "_unexplained",
            lambda: start.unexplained(self.U, self.cross[:, : len(start)], self.diagonal),
            lambda value, update: value - self._column(update).square() / update.variance,
        )

    @property
    def _closest(self) -> Tensor:
        """The nearest sample's index and squared distance, `2 x N`."""

        def fresh() -> Tensor:
            index = geometry.nearest(self.U, self._start.X)
            return torch.stack([index.to(self.U), (self.U - self._start.X[index]).square().sum(1)])

        def step(closest: Tensor, update: Update) -> Tensor:
            squares = torch.cdist(update.X, self.U, compute_mode=_EXACT)[0].square_()
            new = torch.stack([torch.full_like(squares, len(update.weights)), squares])
            return torch.where(squares < closest[1], new, closest)

        return self._current("_closest", fresh, step)

    def _current(
        self, name: str, fresh: Callable[[], Tensor], step: Callable[[Tensor, Update], Tensor]
    ) -> Tensor:
        """Property `name`: `fresh` under the starting process, then `step` for each update."""
        return self._caught_up(name, fresh, lambda value, updates: reduce(step, updates, value))

    def _caught_up(
        self,
        name: str,
        fresh: Callable[[], Tensor],
        steps: Callable[[Tensor, Sequence[Update]], Tensor],
    ) -> Tensor:
        """The same, with all updates in one call. An error midway leaves nothing half done."""
        if name in self._kept:
            value, count = self._kept.pop(name)
        else:
            value = fresh() if self._parent is None else getattr(self._parent, name).clone()
            count = len(self._start)
        if updates := self.process.updates[count - len(self.process.root) :]:
            value = steps(value, updates)
        self._kept[name] = value, len(self.process)
        return value

    def _by_sample(self, name: str, function: Callable[[Process | Update], Tensor]) -> Tensor:
        def step(matrix: Tensor, update: Update) -> Tensor:
            return _widened(matrix, len(update.weights), function(update)[0])

        whole = self._current(name, lambda: function(self._start).T, step)
        return whole[:, : len(self.process)]

    def _column(self, update: Update) -> Tensor:
        """The covariance with the sample that `update` adds, just before it did, `N`."""
        if update not in self._columns:
            n, cross = len(update.weights), self.cross
            trend = self.process.prior.basis(self.U) @ update.multipliers
            self._columns[update] = cross[:, n] - cross[:, :n] @ update.weights - trend
        return self._columns[update]

    def _solve(self, process: Process) -> tuple[Tensor, Tensor]:
        return process.weights(process.whiten(self.U, self.cross[:, : len(process)]))


def _widened(matrix: Tensor, index: int, column: Tensor) -> Tensor:
    """`matrix` with `column` written at `index`, moved to a wider buffer if it was full."""
    if matrix.shape[1] <= index:
        wider = matrix.new_empty(index + _SPARE_COLUMNS, len(matrix)).T  # columns contiguous
        wider[:, :index] = matrix
        matrix = wider
    matrix[:, index] = column
    return matrix
