"""A radial kernel between values and derivatives.

A row `[u, a, w]`, of `2 d + 1` numbers, stands for `w f(u) + a . grad f(u)`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from gpsample.gp.engine.geometry import TINY, squared_distances
from gpsample.gp.kernels.family import Family, Parameter, Pullback
from gpsample.gp.kernels.stationary import length_parameters, stretch_pullback

_FAR = 300.0
_FLOOR = math.log(1e-16)


def _gaussian(s: Tensor) -> tuple[Tensor, ...]:
    value = s.clamp(0, _FAR).neg().exp()
    return value, -value, value


def _matern52(s: Tensor) -> tuple[Tensor, ...]:
    r = (5 * s).clamp(TINY, _FAR**2).sqrt()
    decay = r.neg().exp()
    linear = torch.addcmul(decay, r, decay)
    return torch.addcmul(linear, r * r, decay, value=1 / 3), -5 / 6 * linear, 25 / 12 * decay


class _Profile(NamedTuple):
    """Functions of the squared scaled distance."""

    derivatives: Callable[[Tensor], tuple[Tensor, ...]]  # the value, the first and the second
    fall: Callable[[Tensor], Tensor | float]  # minus the third over the second


PROFILES = {
    "gaussian": _Profile(_gaussian, lambda s: 1.0),
    "matern52": _Profile(_matern52, lambda s: 2.5 * (5 * s).clamp_min(1e-12).rsqrt()),
}


def value_rows(U: Tensor) -> Tensor:
    return torch.cat([U, torch.zeros_like(U), torch.ones_like(U[..., :1])], dim=-1)


def derivative_rows(U: Tensor, directions: Tensor) -> Tensor:
    return torch.cat([U, directions, torch.zeros_like(U[..., :1])], dim=-1)


class _Pairs(NamedTuple):
    """Each `... x a x b`."""

    K: Tensor
    squares: Tensor
    slope: Tensor
    curvature: Tensor
    along_a: Tensor  # the first row's direction, times its offset from the second
    along_b: Tensor
    first: Tensor  # what twice the slope multiplies


class Derivatives(Family):
    """The parameters are `d` log lengths, and the log of a derivative's noise over its variance."""

    def __init__(self, name: str, d: int) -> None:
        self._name, self.d = name, d
        self.parameters = [*length_parameters(d), Parameter(_FLOOR, 12.0, _FLOOR, math.log(100))]

    def between(self, theta: Tensor, A: Tensor, B: Tensor) -> Tensor:
        """Without noise, `... x a x b`."""
        return self._pairs(theta, A, B).K

    def diagonal(self, theta: Tensor, A: Tensor) -> Tensor:
        _, a, w = self._scaled(theta, A)
        slope = PROFILES[self._name].derivatives(A.new_zeros(()))[1]
        return w[..., 0].square() - 2 * slope * a.square().sum(-1)

    def noise(self, theta: Tensor, A: Tensor) -> Tensor:
        """Of the derivatives among these rows, `... x a`."""
        return theta[..., self.d, None].exp() * self.diagonal(theta, A) * (1 - A[..., -1])

    def matrix(self, theta: Tensor, A: Tensor, B: Tensor) -> Tensor:
        """Of observed rows with themselves, as the likelihood takes it: with their noise."""
        assert A is B
        return self.between(theta, A, A) + self.noise(theta, A).diag_embed()

    def linearise(self, theta: Tensor, X: Tensor) -> tuple[Tensor, Pullback]:
        """A length scales the squared distances, each direction's part along them, and the
        directions' products. All three leave only thin matrix products."""
        (Z, D, w), pairs, noise = (
            self._scaled(theta, X),
            self._pairs(theta, X, X),
            self.noise(theta, X),
        )
        third = -pairs.curvature * PROFILES[self._name].fall(pairs.squares)
        by_squares = pairs.slope * w * w.mT + 2 * pairs.curvature * pairs.first
        by_squares -= 4 * third * pairs.along_a * pairs.along_b
        by_along = 2 * pairs.slope * w.mT - 4 * pairs.curvature * pairs.along_b
        # How each parameter changes the noise on the diagonal.
        shares = D.square() / D.square().sum(-1, keepdim=True).clamp_min(TINY)
        by_noise = noise[..., None] * torch.cat([-2 * shares, torch.ones_like(shares[..., :1])], -1)

        def pullback(G: Tensor, a: Tensor) -> tuple[Tensor, Tensor]:
            gradient, moves = stretch_pullback(by_squares, Z, -Z, None, G, a)
            H = G * by_along
            gradient += 4 * (D * (H @ Z - Z * H.sum(-1, keepdim=True) + (G * pairs.slope) @ D)).sum(
                -2
            )
            moves += 2 * D * (by_along @ (a * Z) - Z * (by_along @ a) + 2 * pairs.slope @ (a * D))
            moves += 2 * (Z * (by_along.mT @ (a * D)) - by_along.mT @ (a * D * Z))
            own = (G.diagonal(dim1=-2, dim2=-1)[..., None] * by_noise).sum(-2)
            return own + pad(gradient, (0, 1)), a * by_noise + pad(moves, (0, 1))

        return pairs.K + noise.diag_embed(), pullback

    def _pairs(self, theta: Tensor, A: Tensor, B: Tensor) -> _Pairs:
        (y, a, v), (z, b, w) = self._scaled(theta, A), self._scaled(theta, B)
        squares = squared_distances(y, z)
        value, slope, curvature = PROFILES[self._name].derivatives(squares)
        along_a = (a * y).sum(-1, keepdim=True) - a @ z.mT
        along_b = y @ b.mT - (b * z).sum(-1, keepdim=True).mT
        first = along_a * w.mT - v * along_b - a @ b.mT
        K = (
            (value * v * w.mT)
            .addcmul_(slope, first, value=2)
            .addcmul_(curvature * along_a, along_b, value=-4)
        )
        return _Pairs(K, squares, slope, curvature, along_a, along_b, first)

    def _scaled(self, theta: Tensor, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        U, directions, weights = rows.split([self.d, self.d, 1], dim=-1)
        inverse = theta[..., None, : self.d].neg().exp()
        return (U - 0.5) * inverse, directions * inverse, weights
