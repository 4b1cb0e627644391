"""The concentrated likelihood, with its gradient and curvature, for a batch of problems."""

from typing import NamedTuple

import torch
from torch import Tensor

from gpsample.gp.engine.factor import cholesky_with, invert_lower, solve_lower
from gpsample.gp.fitting.targets import Targets
from gpsample.gp.kernels.family import Family


class Likelihood(NamedTuple):
    value: Tensor  # b: minus the log likelihood, less a constant; NaN if the nugget is too small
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
    failed: Tensor  # b: whether the nugget was too small
    K: Tensor  # the kernel's part, zero in unused rows and columns
    noise: Tensor  # b x n: the rest; 1 in an unused row
    typical_noise: Tensor  # b
    white_y: Tensor  # b x n x 1
    trend_factor: Tensor  # b x p x p: the Cholesky factor of the whitened basis's Gram matrix
    frame: Tensor  # b x p x n: orthonormal rows that span that basis
    residual: Tensor  # b x n x 1: what the trend leaves of `white_y`


def factorised(K: Tensor, last: Tensor, data: Targets, nugget: float) -> Factorised:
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
    L, failed = cholesky_with(K, noise, nugget)
    white = solve_lower(L, torch.cat([data.F, data.y[..., None]], dim=-1))
    H, z = white[..., :-1], white[..., -1:]
    gram = H.mT @ H
    scales = gram.diagonal(dim1=-2, dim2=-1)
    scales.add_(1e-14 * scales + (scales == 0))
    trend_factor = torch.linalg.cholesky_ex(gram).L
    frame = solve_lower(trend_factor, H.mT)
    residual = z - frame.mT @ (frame @ z)
    return Factorised(L, failed, K, noise, typical_noise, z, trend_factor, frame, residual)


def likelihood(
    family: Family, theta: Tensor, data: Targets, nugget: float, *, derive: bool
) -> Likelihood:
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
    L, failed, K, noise, _, _, _, frame, residual = factorised(K, last, data, nugget)
    n = K.shape[-1] if data.used is None else data.used.sum(-1)
    misfit = residual.square().sum((-2, -1))
    variance = (misfit / n).clamp_min(1e-100) if data.noise is None else last[:, 0].exp()
    value = (n * variance.log() + misfit / variance) / 2
    value = value + L.diagonal(dim1=-2, dim2=-1).log().sum(-1)
    value = value.where(value.isfinite(), torch.inf).masked_fill(failed, torch.nan)
    if not derive:
        return Likelihood(value, variance)

    L.diagonal(dim1=-2, dim2=-1).masked_fill_(failed[:, None], 1)  # a zero pivot would raise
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
    G.diagonal(dim1=-2, dim2=-1).mul_(1 + nugget)  # the nugget scales with diag(K)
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
