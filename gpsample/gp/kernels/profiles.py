"""Correlation as a function of the squared scaled distance `s = t^2`.

Both functions of a profile overwrite `s`. `value` does so in ways that autograd can follow.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from gpsample.gp.engine.geometry import TINY

_FAR = 300.0  # exp(-_FAR) is nothing, and denormal results beyond it are slow


class Profile(NamedTuple):
    value: Callable[[Tensor], Tensor]
    with_slope: Callable[[Tensor], tuple[Tensor, Tensor]]  # the value and d value / d s
    smooth: bool  # whether the slope is bounded at 0, so that rounding in s is harmless


def _root(s: Tensor, factor: float) -> Tensor:
    return s.mul_(factor).clamp_(TINY, _FAR**2).sqrt_()


def _gaussian(s: Tensor) -> Tensor:
    return s.clamp_(0, _FAR).neg_().exp_()


def _gaussian_with_slope(s: Tensor) -> tuple[Tensor, Tensor]:
    value = _gaussian(s)
    return value, -value


def _matern52(s: Tensor) -> Tensor:
    r = _root(s, 5)
    return torch.addcmul(r, r, r, value=1 / 3).add_(1).mul_(r.neg().exp_())


def _matern52_with_slope(s: Tensor) -> tuple[Tensor, Tensor]:
    r = _root(s, 5)
    decay = r.neg().exp_()
    linear = torch.addcmul(decay, decay, r)
    return torch.addcmul(linear, r.square_(), decay, value=1 / 3), linear.mul_(-5 / 6)


def _matern32(s: Tensor) -> Tensor:
    r = _root(s, 3)
    decay = r.neg().exp_()
    return torch.addcmul(decay, decay, r)


def _matern32_with_slope(s: Tensor) -> tuple[Tensor, Tensor]:
    r = _root(s, 3)
    decay = r.neg().exp_()
    return torch.addcmul(decay, decay, r), decay.mul_(-1.5)


def _exponential(s: Tensor) -> Tensor:
    return _root(s, 1).neg().exp_()


def _exponential_with_slope(s: Tensor) -> tuple[Tensor, Tensor]:
    value = _exponential(s)
    return value, value / s.mul_(-2)


def _spline(s: Tensor) -> Tensor:
    t = _root(s, 1)
    return torch.where(t <= 0.2, 1 + t * t * (30 * t - 15), 1.25 * (1 - t).clamp_min(0) ** 3)


def _spline_with_slope(s: Tensor) -> tuple[Tensor, Tensor]:
    value, t = _spline(s), s
    return value, torch.where(t <= 0.2, 45 * t - 15, -1.875 * (1 - t).clamp_min(0) ** 2 / t)


GAUSSIAN = Profile(_gaussian, _gaussian_with_slope, smooth=True)
MATERN52 = Profile(_matern52, _matern52_with_slope, smooth=True)
MATERN32 = Profile(_matern32, _matern32_with_slope, smooth=True)
EXPONENTIAL = Profile(_exponential, _exponential_with_slope, smooth=False)
CUBIC_SPLINE = Profile(_spline, _spline_with_slope, smooth=True)
