"""One response of `b` separate problems, as batched tensors.

`Stack` and `StackSites` offer what the simpler criteria read of a `Process` and its `Sites`, with a
leading dimension for the problem. A shorter problem is padded with copies of a sample of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import torch
from torch import Tensor
from torch.nn.functional import pad

from gpsample.errors import NumericalError
from gpsample.gp.engine.factor import cholesky, invert_lower, smallest_nugget, solve_lower
from gpsample.gp.engine.features import Features
from gpsample.gp.engine.geometry import TINY, lengths, squared_distances


class StackedPrior(Protocol):
    """A `Prior` for each of `k` problems, whose points are `... x k x a x d`."""

    @property
    def variance(self) -> Tensor:
        """`k x 1`."""

    def features(self, A: Tensor) -> Features: ...

    def pairwise(self, a: Features, b: Features) -> Tensor: ...

    def pointwise(self, a: Features) -> Tensor: ...

    def noise_at(self, A: Tensor) -> Tensor: ...

    def basis(self, A: Tensor) -> Tensor:
        """With columns of zeros for the terms that a problem leaves out."""

    def mean(self, A: Tensor) -> Tensor: ...


class Part(NamedTuple):
    """One kernel's part in the prediction of `k` of the problems."""

    prior: StackedPrior
    problems: Tensor  # k
    share: Tensor  # k x 1
    noise: Tensor  # k x n, as a share of the prior's variance


class Scaling(NamedTuple):
    """A response is `offset + scale * y`."""

    offset: Tensor  # b x 1
    scale: Tensor  # b x 1
    has_gradients: bool = False


class _Solved:
    """A part's posterior. An unused sample has a row of the identity, and so no weight."""

    def __init__(self, part: Part, X: Tensor, y: Tensor, used: Tensor) -> None:
        self.part, prior = part, part.prior
        X, y, used = (values[part.problems] for values in (X, y, used.to(y.dtype)))
        self._samples, self._used = prior.features(X), used[..., None]
        K = prior.pairwise(self._samples, self._samples) * self._used * self._used.mT
        self._L, nugget = cholesky(K, part.noise * used + 1 - used, smallest_nugget(X.shape[1]))
        if not nugget.isfinite().all():
            problems = part.problems[~nugget.isfinite()].tolist()
            raise NumericalError(f"the covariance of problems {problems} is not positive definite")
        self._resolution = nugget[:, None] / 10
        white = self._whitened(torch.cat([prior.basis(X), (y - prior.mean(X))[..., None]], dim=-1))
        H, z = white[..., :-1], white[..., -1:]
        gram = H.mT @ H
        gram = gram + (gram.diagonal(dim1=-2, dim2=-1) == 0).diag_embed()
        self._trend_factor = torch.linalg.cholesky_ex(gram).L
        self._frame = solve_lower(self._trend_factor, H.mT)
        along = self._frame @ z
        self._beta = torch.linalg.solve_triangular(self._trend_factor.mT, along, upper=True)
        self._alpha = torch.linalg.solve_triangular(
            self._L.mT, z - self._frame.mT @ along, upper=True
        )

    def _whitened(self, rows: Tensor) -> Tensor:
        return solve_lower(self._L, rows * self._used)

    def moments(self, U: Tensor, spread: bool, joint: bool) -> tuple[Tensor, Tensor | None]:
        """The mean, and if asked for, the variance or the `joint` covariance."""
        prior, U = self.part.prior, U.index_select(-3, self.part.problems)
        features, basis = prior.features(U), prior.basis(U)
        cross = prior.pairwise(features, self._samples)
        mean = (cross @ self._alpha + basis @ self._beta)[..., 0] + prior.mean(U)
        if not spread:
            return mean, None
        white, own = self._whitened(cross.mT), prior.pointwise(features)
        trend = solve_lower(self._trend_factor, basis.mT) - self._frame @ white
        if joint:
            left = prior.pairwise(features, features) - white.mT @ white + trend.mT @ trend
            return mean, prior.variance[..., None] * (left + (self._resolution * own).diag_embed())
        left = (own - white.square().sum(-2) + trend.square().sum(-2)).clamp_min(0)
        return mean, prior.variance * (left + self._resolution * own)

    def held_out(self, together: Tensor | None) -> tuple[Tensor, Tensor]:
        """Each sample's error and its variance, when it is left out with those that `together`,
        `b x n x n`, pairs it with. A sample that the trend needs, or that is unused, gets NaN."""
        W = invert_lower(self._L) * self._used.mT
        root = W - self._frame.mT @ (self._frame @ W)
        precision = root.square().sum(-2)
        is_known = precision > 1e-13 * W.square().sum(-2)
        if together is None:
            error, variance = self._alpha[..., 0] / precision, 1 / precision
        else:
            blocks = (root.mT @ root) * together[self.part.problems] + (
                1 - self._used[..., 0]
            ).diag_embed()
            L, failed = torch.linalg.cholesky_ex(blocks)
            error = torch.cholesky_solve(self._alpha, L)[..., 0]
            variance = invert_lower(L).square().sum(-2)
            is_known &= (failed == 0)[:, None]
        variance = variance * self.part.prior.variance
        return error.where(is_known, torch.nan), variance.where(is_known, torch.nan)


class Stack:
    """The posteriors of one response in `b` problems. It never changes.

    Attributes:
        X: The samples on the unit cube, `b x n x d`.
        y: Their standardised responses, `b x n`.
        used: Which of them are real, `b x n`.
    """

    def __init__(
        self, prior: Scaling, parts: Sequence[Part], X: Tensor, y: Tensor, used: Tensor
    ) -> None:
        first = used.int().argmax(1, keepdim=True)
        self.X = X.where(used[..., None], X.take_along_dim(first[..., None], dim=1))
        self.y = y.where(used, y.take_along_dim(first, dim=1))
        self.prior, self.parts, self.used = prior, parts, used
        self._solved = [_Solved(part, self.X, self.y, used) for part in parts]

    def __len__(self) -> int:
        return self.y.shape[1]

    def moments(
        self, U: Tensor, *, spread: bool = True, joint: bool = False
    ) -> tuple[Tensor, Tensor]:
        """At `... x b x q x d` points, the mean and the variance or the `joint` covariance."""
        return self._mixed([solved.moments(U, spread, joint) for solved in self._solved], joint)

    def noise_at(self, U: Tensor) -> Tensor:
        """The variance of a new observation at `... x b x q x d` points."""
        own = (
            p.prior.noise_at(U.index_select(-3, p.problems)) * p.prior.variance for p in self.parts
        )
        return self._average(list(own))

    def held_out(self, folds: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Each sample's error and its variance, `b x n`, when its fold, `b x n`, is left out."""
        together = None if folds is None else folds[..., None] == folds[:, None]
        return self._mixed([solved.held_out(together) for solved in self._solved], joint=False)

    @cached_property
    def loo_errors(self) -> Tensor:
        return self.held_out()[0].nan_to_num()

    def slopes(self) -> Tensor:
        """The gradient of the mean at each sample, `b x n x d`."""
        with torch.enable_grad():
            U = self.X.clone().requires_grad_()
            return torch.autograd.grad(self.moments(U, spread=False)[0].sum(), U)[0]

    def append(self, x: Tensor) -> Stack:
        """With one more sample, `d` or `b x d`, that is believed to equal the mean."""
        U = x.expand(len(self.X), -1)[:, None]
        parts = [
            p._replace(noise=torch.cat([p.noise, p.prior.noise_at(U[p.problems])], dim=1))
            for p in self.parts
        ]
        X, y = torch.cat([self.X, U], 1), torch.cat([self.y, self.moments(U, spread=False)[0]], 1)
        return Stack(self.prior, parts, X, y, pad(self.used, (0, 1), value=True))

    def _mixed(
        self, moments: Sequence[tuple[Tensor, Tensor | None]], joint: bool
    ) -> tuple[Tensor, Tensor]:
        """The parts' mean, and their mean spread plus their disagreement."""
        mean, spreads = self._average([own for own, _ in moments]), []
        for part, (own, spread) in zip(self.parts, moments, strict=True):
            if spread is not None:
                gap = own - mean.index_select(-2, part.problems)
                spread = spread + (gap[..., None] * gap[..., None, :] if joint else gap.square())
                spreads.append(spread.flatten(-2) if joint else spread)
        spread = self._average(spreads) if spreads else torch.zeros_like(mean)
        return mean, spread.unflatten(-1, (mean.shape[-1], -1)) if joint else spread

    def _average(self, values: Sequence[Tensor]) -> Tensor:
        """From each part's `... x k x a` to `... x b x a`."""
        total = values[0].new_zeros(*values[0].shape[:-2], len(self.X), values[0].shape[-1])
        for part, value in zip(self.parts, values, strict=True):
            total = total.index_add(-2, part.problems, part.share * value)
        return total


class StackSites:
    """`N` points under a stack, shared or `b x N x d`. Each quantity is `b x N`."""

    def __init__(self, process: Stack, U: Tensor) -> None:
        self.process, self.U = process, U.expand(len(process.X), -1, -1)

    @cached_property
    def _moments(self) -> tuple[Tensor, Tensor]:
        return self.process.moments(self.U)

    @property
    def mean(self) -> Tensor:
        return self._moments[0]

    @property
    def variance(self) -> Tensor:
        return self._moments[1]

    @property
    def std(self) -> Tensor:
        return self.variance.clamp_min(TINY).sqrt()

    @cached_property
    def nearest(self) -> tuple[Tensor, Tensor]:
        """The problem and its nearest sample, which together index anything that is `b x n`."""
        squares = squared_distances(self.U.detach(), self.process.X)
        squares.masked_fill_(~self.process.used[:, None], torch.inf)
        return torch.arange(len(squares), device=squares.device)[:, None], squares.argmin(-1)

    @cached_property
    def distance(self) -> Tensor:
        return lengths(self.U - self.process.X[self.nearest])


def by_columns(function: Callable[[Tensor], Tensor], X: Tensor, rows: int) -> Tensor:
    """`function` of `N x d` or `b x N x d` points, on so many `rows` at a time: `b x N x ...`."""
    return torch.cat([function(chunk) for chunk in X.split(rows, dim=-2)], dim=1)
