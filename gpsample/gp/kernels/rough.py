"""Sums over a Matérn or Gaussian kernel in single precision, with a bound on their error.

They take a third of the time of the general ones, in few passes over memory that is used again.
"""

import math

import torch
from torch import Tensor

from gpsample._support.memory import chunk_entries
from gpsample.gp.kernels.profiles import GAUSSIAN, MATERN32, MATERN52, Profile

_BITS = 1 / math.log(2)
_MATERN = {MATERN32: 3, MATERN52: 5}  # the factor on a squared distance, under its root
_ROUNDING = 2.0**-24


def rough_sums(
    profile: Profile, A: Tensor, B: Tensor, weights: Tensor
) -> tuple[Tensor, Tensor] | None:
    """`profile(|A[i] - B[j]|^2) @ weights` and how far it may be off; None for another profile."""
    if profile != GAUSSIAN and profile not in _MATERN:
        return None
    a, b = A.square().sum(1, keepdim=True), B.square().sum(1, keepdim=True)
    factor = _MATERN[profile] * _BITS**2 if profile in _MATERN else -_BITS
    left = torch.cat([A, a, torch.ones_like(a)], dim=1).float()
    right = (factor * torch.cat([-2 * B, torch.ones_like(b), b], dim=1)).T.contiguous().float()
    rows, short = max(1, chunk_entries(A.device) // (4 * len(B))), weights.float()
    sums, buffers = left.new_empty(len(A)), left.new_empty(2, min(rows, len(A)), len(B))
    zero = left.new_zeros(())
    for points, result in zip(left.split(rows), sums.split(rows), strict=True):
        squares, other = buffers[:, : len(points)]
        torch.mm(points, right, out=squares)
        if profile == GAUSSIAN:
            torch.mv(squares.clamp_(-60, 0).exp2_(), short, out=result)
            continue
        torch.rsqrt(squares.clamp_(1e-20, 60**2), out=other)
        exponent = torch.addcmul(zero, squares, other, value=-1, out=other)  # -r / log(2)
        is_five = profile == MATERN52
        rise = torch.add(exponent, squares, alpha=-is_five / (3 * _BITS), out=squares)
        decay = exponent.exp2_()
        torch.mv(torch.addcmul(decay, decay, rise, value=-1 / _BITS, out=other), short, out=result)
    # A squared distance is off by at most `d + 4` roundings of twice the squared norms, and these
    # profiles' slopes are at most 3/2. Their own values and the sum add a few roundings.
    sizes = weights.abs()
    norms = a[:, 0] * sizes.sum() + b[:, 0] @ sizes
    roundings = 3 * (A.shape[1] + 4) * norms + (16 + len(B) ** 0.5) * sizes.sum()
    return sums.to(A.dtype), _ROUNDING * roundings
