"""Variance for the place of a jump: the likelihood suits a sharp one anywhere between the runs."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

_REACH = 3.0  # the gap's half-width, in standard deviations of `h`


class Gap(NamedTuple):
    """A Gaussian kernel on the band in which a front, `h = 0`, may lie."""

    leeway: Tensor  # m x m: its product with the first `m` terms of `h` has the half-width as norm
    height: Tensor
    spacing: Tensor  # of the runs

    @classmethod
    def unpacked(cls, numbers: Tensor) -> "Gap":
        m = math.isqrt(numbers.shape[-1] - 2)
        return cls(numbers[..., :-2].unflatten(-1, (m, m)), *numbers[..., -2:].unbind(-1))

    def packed(self) -> Tensor:
        return torch.cat([self.leeway.flatten(), torch.stack([self.height, self.spacing])])

    def features(self, h: Tensor, terms: Tensor, offsets: Tensor) -> tuple[Tensor, Tensor]:
        """The amplitude, and the kernel's coordinates, at `offsets` from the cube's centre."""
        moves = terms[..., : self.leeway.shape[-1]] @ self.leeway
        level = (h / moves.square().sum(-1, keepdim=True).sqrt()).clamp(-1, 1)
        places = torch.cat([offsets / self.spacing[..., None, None], 2 * level], dim=-1)
        return self.height[..., None, None] * (1 - level.square()), places


def leeway_of(h: Tensor, terms: Tensor, spreads: Tensor) -> Tensor:
    """How far the front can move, given the `n x 1` values and `n x m` terms of `h` at the runs.

    A run only says on which side it is, so it fixes `h` to within about its own value there, as in
    Dikin's ellipsoid. The band is thus narrow between close runs on opposite sides, and flares
    where there are none. `spreads` are the prior's, of the terms' coefficients.
    """
    pins = terms / (1 + h.square()).sqrt()
    factor = torch.linalg.qr(torch.cat([pins, spreads.reciprocal().diag()])).R
    identity = torch.eye(len(factor), dtype=h.dtype, device=h.device)
    return _REACH * torch.linalg.solve_triangular(factor, identity, upper=True)
