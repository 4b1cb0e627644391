"""The concentrated likelihood, with its gradient and curvature, for a batch of problems."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from gpsample.gp.engine.factor import cholesky, invert_lower, smallest_nugget, solve_lower
from gpsample.gp.kernels.family import Family, Parameter


class Probes(NamedTuple):
    """`P` points that stand for the domain."""

    X: Tensor  # P x d
    F: Tensor  # b x P x p: the trend's basis there


@dataclass(frozen=True)
class Targets:
    """`b` standardised responses, outputs or folds alike, on the same `n` points."""

    X: Tensor  # n x d
    F: Tensor  # b x n x p: the trend's basis, zero in unused rows and columns
    y: Tensor  # b x n, zero in unused rows
    used: Tensor | None  # b x n of 0 and 1; None if every row is used
    noise: Tensor | None  # b x n known variances; None unless given and positive
    estimate_noise: bool
    noise_profile: Tensor | None = None  # b x n: how an estimated noise varies; None if it is even
    probes: Probes | None = None  # if the fits are to be averaged
    longest: float = math.inf  # a limit on the kernel's lengths

    def take(self, problems: Tensor | slice, rows: Tensor | slice = slice(None)) -> Self:
        def part(values: Tensor | None) -> Tensor | None:
            return None if values is None else values[problems][:, rows]

        F, y = self.F[problems][:, rows], self.y[problems][:, rows]
        used, noise, profile = map(part, (self.used, self.noise, self.noise_profile))
        probes = self.probes and self.probes._replace(F=self.probes.F[problems])
        return replace(
            self,
            X=self.X[rows],
            F=F,
            y=y,
            used=used,
            noise=noise,
            noise_profile=profile,
            probes=probes,
        )

    def in_inputs(self, inputs: Sequence[int]) -> Self:
        """As a kernel that sees only these takes them."""
        return replace(self, X=self.X[..., list(inputs)], probes=None)

    def subset(self, size: int) -> Self | None:
        """`size` random rows; None if that would save little, or leave a response too few."""
        n = len(self.X)
        if n <= 1.5 * size or (self.used is not None and self.used.sum(1).min() <= n / 2):
            return None
        rows = torch.from_numpy(np.random.default_rng(0).permutation(n)[:size])
        return self.take(slice(None), rows.to(self.X.device))

    @property
    def parameters(self) -> list[Parameter]:
        """What follows the kernel's parameters: the log noise ratio, or the log variance."""
        if self.estimate_noise:
            # The prior leans on the floor, so noise must earn a few nats to be believed.
            floor = math.log(1e-16)
            return [Parameter(floor, 12.0, floor, math.log(100))]
        return [] if self.noise is None else [Parameter(0.0, 10.0, -20.0, 25.0)]


class Likelihood(NamedTuple):
    value: Tensor  # b: minus the log likelihood, less a constant; infinite if it has none
    variance: Tensor  # b
    gradient: Tensor | None = None  # b x p
    # b x 3, by leave-one-out with a fixed trend: the mean squared error, the same standardised,
    # and the share of noise in the errors' variance
    loo: Tensor | None = None
    curvature: Tensor | None = None  # b x p x p


def _precision(L: Tensor) -> Tensor:
    """`(L L')^-1`."""
    n = L.shape[-1]
    if n <= 192:
        return torch.cholesky_inverse(L).mT
    W = invert_lower(L)
    result = W.new_empty(W.shape)
    step = -(-n // min(8, n // 64))
    for start in range(0, n, step):  # each block of rows needs only the rows of W below it
        stop = start + step
        block = W[..., start:, start:stop].mT @ W[..., start:, :stop]
        result[..., start:stop, :stop] = block
        result[..., :start, start:stop] = block[..., :start].mT
    return result


class Factorised(NamedTuple):
    """The covariance `L L'` of each response, and the data in the coordinates that whiten it."""

    L: Tensor  # b x n x n
    nugget: Tensor  # b
    K: Tensor  # the kernel's part, zero in unused rows and columns
    noise: Tensor  # b x n: the rest; 1 in an unused row
    typical_noise: Tensor  # b
    white_y: Tensor  # b x n x 1
    trend_factor: Tensor  # b x p x p: the Cholesky factor of the whitened basis's Gram matrix
    frame: Tensor  # b x p x n: orthonormal rows that span that basis
    residual: Tensor  # b x n x 1: what the trend leaves of `white_y`


def factorised(K: Tensor, last: Tensor, data: Targets) -> Factorised:
    """`K` is the kernel's, `b x n x n`. `last`, `b x 1`, is any parameter that follows its own."""
    if data.noise is not None:
        noise = data.noise / last.exp()
    else:
        noise = last.exp().expand_as(data.y) if data.estimate_noise else torch.zeros_like(data.y)
    if data.noise_profile is not None:
        noise = noise * data.noise_profile
    typical_noise = noise.mean(-1)
    if data.used is not None:  # an unused row becomes a row of the identity
        K = K * data.used[:, :, None] * data.used[:, None, :]
        noise = noise * data.used + (1 - data.used)
    L, nugget = cholesky(K, noise, smallest_nugget(K.shape[-1]))
    white = solve_lower(L, torch.cat([data.F, data.y[..., None]], dim=-1))
    H, z = white[..., :-1], white[..., -1:]
    gram = H.mT @ H
    scales = gram.diagonal(dim1=-2, dim2=-1)
    scales.add_(1e-14 * scales + (scales == 0))
    trend_factor = torch.linalg.cholesky_ex(gram).L
    frame = solve_lower(trend_factor, H.mT)
    residual = z - frame.mT @ (frame @ z)
    return Factorised(L, nugget, K, noise, typical_noise, z, trend_factor, frame, residual)


def likelihood(family: Family, theta: Tensor, data: Targets, *, derive: bool) -> Likelihood:
    """`(n log variance + log det K + r' K^-1 r / variance) / 2` at `b x p` parameters.

    The trend is profiled out, and so is the variance unless the noise is known. With
    `a = K^-1 r` the gradient is `sum(G * dK)`, `G = (K^-1 - a a' / variance) / 2`. The curvature
    is the average information (Gilmour, Thompson and Cullis 1995), which costs only `dK a`.
    """
    shape, last = theta[:, : len(family.parameters)], theta[:, -1:]
    if derive:
        K, pullback = family.linearise(shape, data.X)
    else:
        K = family.matrix(shape, data.X, data.X)
    L, nugget, K, noise, _, _, _, frame, residual = factorised(K, last, data)
    n = K.shape[-1] if data.used is None else data.used.sum(-1)
    misfit = residual.square().sum((-2, -1))
    variance = (misfit / n).clamp_min(1e-100) if data.noise is None else last[:, 0].exp()
    value = (n * variance.log() + misfit / variance) / 2
    value = value + L.diagonal(dim1=-2, dim2=-1).log().sum(-1)
    value = torch.where((value + nugget).isfinite(), value, torch.inf)
    if not derive:
        return Likelihood(value, variance)

    a = torch.linalg.solve_triangular(L.mT, residual, upper=True) / variance.sqrt()[:, None, None]
    G = _precision(L)
    diagonal, weight = G.diagonal(dim1=-2, dim2=-1), 1 if data.used is None else data.used
    squares = a[..., 0].square() / diagonal
    terms = variance[:, None] * squares / diagonal, squares, noise * diagonal * weight
    loo = torch.stack([term.sum(-1) / n for term in terms], dim=1)
    G.baddbmm_(a, a.mT, beta=0.5, alpha=-0.5)
    if data.used is not None:
        G.mul_(data.used[:, :, None]).mul_(data.used[:, None, :])
    by_noise = (G.diagonal(dim1=-2, dim2=-1) * noise).sum(-1, keepdim=True)
    G.diagonal(dim1=-2, dim2=-1).mul_(1 + nugget[:, None])  # the nugget scales with diag(K)
    gradient, moves = pullback(G, a)
    if data.estimate_noise:
        gradient = torch.cat([gradient, by_noise], dim=-1)
    elif data.noise is not None:
        by_variance = (n - misfit / variance)[:, None] / 2 - by_noise
        gradient = torch.cat([gradient, by_variance], dim=-1)
    if moves is None:
        return Likelihood(value, variance, gradient, loo)

    if data.parameters:
        moves = torch.cat([moves, noise[..., None] * a if data.estimate_noise else K @ a], dim=-1)
    if data.used is not None:
        moves = moves * data.used[..., None]
    moves = solve_lower(L, moves)
    if data.noise is None:  # profiling the variance removes the residual's own direction
        frame = torch.cat([frame, residual.mT / misfit.sqrt()[:, None, None]], dim=-2)
    moves = moves - frame.mT @ (frame @ moves)
    return Likelihood(value, variance, gradient, loo, moves.mT @ moves / 2)
