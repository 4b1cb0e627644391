"""One response of any exact GP, reduced to a prior, data and a Cholesky factor."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from gpsample.gp.engine.expansion import Function, expansion_of
from gpsample.gp.engine.factor import Factor, solve_lower
from gpsample.gp.engine.features import Features, joined
from gpsample.gp.engine.geometry import squared_distances


class Prior(Protocol):
    """A GP on the unit cube. A response is `offset + scale * y`, with `y` of order 1."""

    offset: float
    scale: float
    variance: float  # multiplies `matrix`, `diagonal` and every noise
    noise: float  # of a typical new observation
    has_cheap_kernel: bool = True  # whether a value of the kernel needs no solve
    has_gradients: bool = False  # whether its runs bring their derivatives too

    def matrix(self, A: Tensor, B: Tensor) -> Tensor:
        """The kernel, `... x a x b`."""

    def diagonal(self, A: Tensor) -> Tensor:
        """The kernel of each point with itself, `... x a`."""

    def features(self, A: Tensor) -> Features:
        """What `pairwise` and `pointwise` need of these points."""
        return (A,)

    def pairwise(self, a: Features, b: Features) -> Tensor:
        """`matrix`, from the points' features."""
        return self.matrix(a[0], b[0])

    def pointwise(self, a: Features) -> Tensor:
        """`diagonal`, from the points' features."""
        return self.diagonal(a[0])

    def untested_variance(self, A: Tensor) -> Tensor:
        """The part of the variance that is 0 at the samples, so that residuals cannot test it."""
        return A.new_zeros(A.shape[:-1])

    def rough_sums(self, a: Features, b: Features, weights: Tensor) -> tuple[Tensor, Tensor] | None:
        """`pairwise(a, b) @ weights` and a bound on its error, if there is a quick way to both."""
        return None

    def held_out(self, process: Process, folds: Tensor) -> tuple[Tensor, Tensor]:
        """Each sample's error and its variance, `n`, when its fold is left out. `folds` labels the
        samples, and those of equal size share a batch. A fold that the trend needs gets NaN."""
        error, variance = torch.empty_like(process.y), torch.empty_like(process.y)
        order = folds.argsort(stable=True)
        sizes = folds.bincount()[folds[order]]
        for size in sizes.unique().tolist():
            rows = order[sizes == size].view(-1, size)
            root = process.precision_root.T[rows]
            L, info = torch.linalg.cholesky_ex(root @ root.mT)
            plain = process.factor.inverse_diagonal[rows]
            is_needed = (info != 0) | (L.diagonal(dim1=1, dim2=2).square() < 1e-15 * plain).any(1)
            L = L.masked_fill(is_needed[:, None, None], torch.nan)
            error[rows] = torch.cholesky_solve(process.alpha[rows][..., None], L)[..., 0]
            variance[rows] = torch.cholesky_inverse(L).diagonal(dim1=1, dim2=2)
        return error, variance * self.variance

    def rounding(self, A: Tensor) -> Tensor | float:
        """What exceeds the rounding in `diagonal`, where that is a difference of large terms."""
        return 0.0

    def noise_at(self, A: Tensor) -> Tensor:
        """That of a new observation at each point, `... x a`."""

    def basis(self, A: Tensor) -> Tensor:
        """The trend's functions, whose coefficients are unknown, `... x a x p`; `p` may be 0."""

    def mean(self, A: Tensor) -> Tensor:
        """The known part of the mean, `... x a`."""


def user_variance(prior: Prior) -> float:
    """What turns a prior's kernel and noise into the squared units of the user's response."""
    return max(prior.variance * prior.scale * prior.scale, 1e-300)


@dataclass(frozen=True, eq=False)
class Update:
    """What a new sample `x` changes. Before it, for any `z`, and up to the prior's variance,

    `cov(z, x) = k(z, x) - k(z, X) @ weights - basis(z) @ multipliers`.
    """

    X: Tensor  # 1 x d: that sample
    features: Features
    weights: Tensor  # n
    multipliers: Tensor  # p
    variance: Tensor  # of the observation at x, noise included


class Whitened(NamedTuple):
    """Points in coordinates where `cov(a, b) = k(a, b) - a.data @ b.data + a.trend @ b.trend`."""

    data: Tensor  # ... x n
    trend: Tensor  # ... x p


class Process:
    """The posterior of one response. It never changes: `append` and `remove` give new ones.

    Attributes:
        X: The samples on the unit cube, `n x d`.
        y: Their standardised responses, `n`.
        noise: Their noise, as a share of the prior's variance, `n`.
        updates: The samples appended since `root` was factorised.
        memo: Whatever others derive from this process and wish to keep with it.
    """

    def __init__(
        self, prior: Prior, X: Tensor, y: Tensor, noise: Tensor, factor: Factor | None = None
    ) -> None:
        self.prior, self.X, self.y, self.noise = prior, X, y, noise
        self.factor = factor or Factor.of(prior.pairwise(self.features, self.features), noise)
        self.updates: tuple[Update, ...] = ()
        self.memo: dict[Hashable, Any] = {}
        self._root: Process | None = None
        centred = (y - prior.mean(X))[:, None]
        white = solve_lower(self.factor.L, torch.cat([prior.basis(X), centred], dim=1))
        self._frame, triangle = torch.linalg.qr(white[:, :-1])
        self._untriangle = torch.linalg.inv_ex(triangle).inverse
        along = self._frame.T @ white[:, -1]
        self.beta = self._untriangle @ along
        residual = (white[:, -1] - self._frame @ along)[:, None]
        self.alpha = torch.linalg.solve_triangular(self.factor.L.T, residual, upper=True)[:, 0]

    def __len__(self) -> int:
        return len(self.X)

    @cached_property
    def features(self) -> Features:
        """The samples'."""
        return self.prior.features(self.X)

    @property
    def root(self) -> Process:
        """The process that was factorised from scratch."""
        return self if self._root is None else self._root

    # A process is also a `Mixture` of one.
    shares = (1.0,)

    @property
    def members(self) -> tuple[Process]:
        return (self,)

    @property
    def lead(self) -> Process:
        return self

    def extends(self, other: Process) -> bool:
        """Whether this is `other`, or came from it by `append`."""
        return self.root is other.root and self.updates[: len(other.updates)] == other.updates

    def mean(self, U: Tensor, cross: Tensor | None = None) -> Tensor:
        """The posterior mean at `... x d` points, given their kernel with `X` if it is known."""
        fitted = self._expansion(U) if cross is None else cross @ self.alpha
        return fitted + self.prior.basis(U) @ self.beta + self.prior.mean(U)

    @cached_property
    def _expansion(self) -> Function:
        return expansion_of(self.prior, self.X, self.alpha, self.features)

    def cross(self, features: Features) -> Tensor:
        """The kernel of points that have these features with each sample, `... x n`."""
        return self.prior.pairwise(features, self.features)

    def prospect(self, U: Tensor) -> tuple[Features, Tensor]:
        """The features and the `cross` of points that may become samples. The last are kept."""
        last = self.memo.get("prospect")
        if last is None or U.requires_grad or not torch.equal(last[0], U):
            features = self.prior.features(U)
            last = U, features, self.cross(features)
            self.memo["prospect"] = None if U.requires_grad else last
        return last[1:]

    def whiten(self, U: Tensor, cross: Tensor | None = None) -> Whitened:
        data = self.factor.whiten(self.cross(self.prior.features(U)) if cross is None else cross)
        return Whitened(data, data @ self._frame - self.prior.basis(U) @ self._untriangle)

    def unexplained(self, U: Tensor, cross: Tensor, own: Tensor) -> Tensor:
        """What the samples leave of the points' `own` kernel; rounding can take it just below 0."""
        return own - self.factor.explained(cross) + self.trend_variance(U, cross)

    def resolution(self, own: Tensor) -> Tensor:
        """A variance that exceeds the rounding in `unexplained`, and so keeps it positive."""
        return self.factor.nugget * own / 10

    def trend_variance(self, U: Tensor, cross: Tensor) -> Tensor:
        """The part of `unexplained` that comes from not knowing the trend."""
        trend = cross @ self._trend_weights - self.prior.basis(U) @ self._untriangle
        return trend.square().sum(-1)

    def slopes(self) -> Tensor:
        """The gradient of the mean at each sample, `n x d`."""
        with torch.enable_grad():
            U = self.X.clone().requires_grad_()
            return torch.autograd.grad(self.mean(U).sum(), U)[0]

    @cached_property
    def _trend_weights(self) -> Tensor:
        return self.factor.unwhiten(self._frame.T).T

    def weights(self, white: Whitened) -> tuple[Tensor, Tensor]:
        """The kriging weights (`... x n`) and the trend's Lagrange multipliers (`... x p`)."""
        weights = self.factor.unwhiten(white.data - white.trend @ self._frame.T)
        return weights, white.trend @ self._untriangle.T

    @cached_property
    def precision_root(self) -> Tensor:
        """`R` with `R' R = Q`, the samples' precision once the trend is estimated, `n x n`."""
        return torch.addmm(self.factor.W, self._frame, self._trend_weights.T, alpha=-1)

    @cached_property
    def precision_diagonal(self) -> Tensor:
        """`diag(Q)`; 0 for a sample without which the trend is undetermined."""
        plain = self.factor.inverse_diagonal
        diagonal = plain - self._trend_weights.square().sum(1)
        return torch.where(diagonal > 1e-13 * plain, diagonal, 0)

    @cached_property
    def loo_errors(self) -> Tensor:
        """Each response less its prediction from the other samples, `n`."""
        return torch.where(self.precision_diagonal > 0, self.alpha / self.precision_diagonal, 0)

    @cached_property
    def loo_variances(self) -> Tensor:
        """The variances of those errors, `n`."""
        return self.prior.variance / self.precision_diagonal.clamp_min(1e-100)

    @cached_property
    def spacing(self) -> Tensor:
        """Each sample's distance to its nearest neighbour, `n`; 0 for a lone sample."""
        squares = squared_distances(self.X, self.X).fill_diagonal_(torch.inf)
        return squares.amin(1).nan_to_num(posinf=0).clamp_min(0).sqrt()

    def append(self, x: Tensor, y: Tensor | None = None, noise: Tensor | None = None) -> Process:
        """With one more sample `x` (`d`). Without `y`, it is believed to equal the mean.

        `noise` is the variance of the standardised response; by default, the prior's.
        """
        x = x[None]
        X, (features, cross) = torch.cat([self.X, x]), self.prospect(x)
        own = self.prior.pointwise(features)[0]
        y = self.mean(x, cross) if y is None else y.reshape(1)
        noise = self.prior.noise_at(x) if noise is None else noise.reshape(1) / self.prior.variance
        data = X, torch.cat([self.y, y]), torch.cat([self.noise, noise])
        row = solve_lower(self.factor.L, cross.T).T
        floor = self.factor.nugget * own + noise[0]
        pivot = own + floor - row.square().sum()
        if not pivot > floor / 4:  # in exact arithmetic it is at least the floor
            factor = Factor.of(self.prior.matrix(X, X), data[2], self.factor.nugget)
            return Process(self.prior, *data, factor)
        white = Whitened(row, row @ self._frame - self.prior.basis(x) @ self._untriangle)
        weights, multipliers = self.weights(white)
        update = Update(x, features, weights[0], multipliers[0], pivot + white.trend.square().sum())
        grown = Process(self.prior, *data, self.factor.append(row[0], pivot.sqrt()))
        grown.features = joined(self.features, features)
        grown._root, grown.updates = self.root, (*self.updates, update)
        return grown

    def remove(self, i: int) -> Process:
        """Without sample `i`."""
        X, y, noise = (torch.cat([v[:i], v[i + 1 :]]) for v in (self.X, self.y, self.noise))
        return Process(self.prior, X, y, noise, self.factor.remove(i))
