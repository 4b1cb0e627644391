"""Kernels that relax stationarity, axis alignment or the coupling of the inputs.

Each begins with the parameters of a radial kernel, and reduces to it at its prior's centre or
close by, so that a fit of that kernel is a good start.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from gpsample._support.constants import Constant
from gpsample.gp.engine.features import Features
from gpsample.gp.engine.geometry import differences, squared_distances
from gpsample.gp.kernels.family import (
    Family,
    Featured,
    Parameter,
    Pullback,
    amplitude_pullback,
    contract,
)
from gpsample.gp.kernels.profiles import Profile
from gpsample.gp.kernels.stationary import Radial, length_parameters, scaled, stretch_pullback

# How far the amplitude's quadratic goes on, in half sides of the cube from its centre.
_REACH = 2.0
_SHORT_REACH = 1.1  # in saved models that give none


class Deformed(Featured):
    """A radial kernel on inputs that are warped one by one, mixed, or both.

    With `warp` > 0, each input's inverse length varies along it as a Bernstein polynomial with
    that many positive coefficients. With `rotate`, each coordinate also takes in the later ones,
    which gives a full metric.
    """

    def __init__(self, profile: Profile, d: int, *, warp: int = 0, rotate: bool = False) -> None:
        self.profile, self.d, self.warp = profile, d, warp
        pairs = [(k, j) for k in range(d) for j in range(k + 1, d)] if rotate else []
        self.parameters = length_parameters(d)
        self.parameters += [Parameter(0.0, 1.0, -8.0, 8.0, group="warp")] * (d * warp)
        self.parameters += [Parameter(0.0, 1.0, -30.0, 30.0, group="rotation")] * len(pairs)
        moved = [*range(d), *(k for k in range(d) for _ in range(warp)), *(k for k, _ in pairs)]
        self._moved = Constant(np.array(moved))  # the coordinate that each parameter moves
        self._pairs = Constant(np.array(pairs, dtype=np.int64).reshape(-1, 2).T.copy())
        # Column j: the integral from 1/2 of the j-th Bernstein polynomial, in powers of u - 1/2.
        up, down = np.polynomial.Polynomial([0.5, 1]), np.polynomial.Polynomial([0.5, -1])
        basis = (math.comb(warp - 1, j) * up**j * down ** (warp - 1 - j) for j in range(warp))
        self._integrals = Constant(np.array([b.integ().coef[1:] for b in basis]).T.copy())

    def _coordinates(self, theta: Tensor, X: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The points in the kernel's coordinates, and how fast each parameter moves them."""
        d, warp, centred = self.d, self.warp, X - 0.5
        inverse = theta[..., None, :d].neg().exp()
        Z, rates = centred * inverse, []
        if warp:
            inside = centred.clamp(-0.5, 0.5)  # beyond the cube, the map goes on linearly
            powers = inside[..., None].expand(*inside.shape, warp).cumprod(-1)
            gains = theta[..., None, d : d + d * warp].unflatten(-1, (d, warp)).exp()
            pieces = (powers @ self._integrals.beside(X)) * (gains * inverse[..., None])
            Z, rates = pieces.sum(-1) + (centred - inside) * inverse, [pieces.flatten(-2)]
        if self._pairs.host.numel():
            into, source = self._pairs.beside(X)
            rates.append(centred.index_select(-1, source) * inverse.index_select(-1, into))
            Z = Z.index_add(-1, into, rates[-1] * theta[..., None, d + d * warp :])
        return Z, [-Z, *rates]

    def features(self, theta: Tensor, X: Tensor) -> Features:
        return (self._coordinates(theta, X)[0],)

    def pairwise(self, theta: Tensor, a: Features, b: Features) -> Tensor:
        return self.profile.value(squared_distances(a[0], b[0]))

    def linearise(self, theta: Tensor, X: Tensor) -> tuple[Tensor, Pullback]:
        Z, rates = self._coordinates(theta, X)
        K, slope = self.profile.with_slope(squared_distances(Z, Z))
        return K, lambda G, a: stretch_pullback(
            slope, Z, torch.cat(rates, -1), self._moved.beside(X), G, a
        )


class Anova(Family):
    """`prod_k (1 - g_k + g_k profile(t_k^2))`: a product at `g = 1`, additive as `g -> 0`."""

    def __init__(self, profile: Profile, d: int) -> None:
        self.profile, self.d = profile, d
        self.parameters = [*length_parameters(d), Parameter(0.0, 4.0, -12.0, 8.0)]
        self.parameters += [Parameter(0.0, 1.5, -8.0, 8.0)] * d

    def extend(self, plain: np.ndarray, X: Tensor, y: np.ndarray) -> np.ndarray:
        """The radial fit as a product, and nearly additive kernels of several lengths."""
        starts = super().extend(plain, X, y).repeat(5, axis=0)
        starts[0, self.d] = 2
        starts[1:, : self.d] = np.log([0.08, 0.2, 0.5, 1.2])[:, None]
        starts[1:, self.d] = -4
        return starts

    def _shares(self, theta: Tensor) -> Tensor:
        """`g`: a logit common to all inputs, and each one's departure from it."""
        return (theta[..., self.d, None] + theta[..., self.d + 1 :]).sigmoid()[..., None, None, :]

    def matrix(self, theta: Tensor, A: Tensor, B: Tensor) -> Tensor:
        A, B, g = scaled(theta, A), scaled(theta, B), self._shares(theta)
        K = None
        for k in range(self.d):
            value = self.profile.value(differences(A, B, k).square_())
            factor = torch.addcmul(1 - g[..., k], g[..., k], value)
            K = factor if K is None else K.mul_(factor)
        assert K is not None
        return K

    def linearise(self, theta: Tensor, X: Tensor) -> tuple[Tensor, Pullback]:
        Z, g, K = scaled(theta, X), self._shares(theta), self.matrix(theta, X, X)

        def derivatives() -> Iterator[Tensor]:
            for k in range(self.d):
                s = differences(Z, Z, k).square_()
                value, slope = self.profile.with_slope(s.clone())
                others = (K * g[..., k]).div_(torch.addcmul(1 - g[..., k], g[..., k], value))
                yield s.mul_(slope).mul_(others).mul_(-2)
                yield value.sub_(1).mul_(others).mul_(1 - g[..., k])

        def pullback(G: Tensor, a: Tensor) -> tuple[Tensor, Tensor]:
            gradient, moves = (
                torch.cat([v[..., ::2], v[..., 1::2].sum(-1, keepdim=True), v[..., 1::2]], dim=-1)
                for v in contract(derivatives(), G, a)
            )
            return gradient, moves

        return K, pullback


class Modulated(Featured):
    """`s(x) s(x') inner(x, x')`: the amplitude `s` is a floor plus `exp` of a quadratic."""

    needs_many_levels = True

    def __init__(self, inner: Family, d: int) -> None:
        self.inner, self.split = inner, len(inner.parameters)
        self.parameters = [*inner.parameters, Parameter(-3.0, 2.0, -9.0, 3.0)]
        self.parameters += [Parameter(0.0, 1.5, -40.0, 40.0, group="tilt")] * d
        self.parameters += [Parameter(0.0, 2.5, -40.0, 40.0, group="bump")] * d

    def for_prediction(self, theta: Tensor, X: Tensor) -> Tensor:
        """Appends a ceiling on the log amplitude, which could explode far from the samples, and
        the reach of its quadratic."""
        ceiling = self._amplitude(theta, X)[0].amax(-2).log() + 1
        return torch.cat([theta, ceiling, torch.full_like(ceiling, _REACH)], dim=-1)

    def _amplitude(self, theta: Tensor, X: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """`s` (`... x n x 1`), its floor, the rest of it, and the features in the rest's log."""
        size = len(self.parameters)
        reach = _SHORT_REACH if theta.shape[-1] == size + 1 else _REACH
        z = (2 * X - 1).clamp(-reach, reach)
        features = torch.cat([z, z * z - 1 / 3], dim=-1)
        floor = theta[..., None, self.split, None].exp()
        is_capped = theta.shape[-1] > size
        ceiling = theta[..., size, None, None] if is_capped else theta.new_full((), 60.0)
        rest = (features @ theta[..., self.split + 1 : size, None]).minimum(ceiling).exp()
        return floor + rest, floor, rest, features

    def features(self, theta: Tensor, X: Tensor) -> Features:
        return *self.inner.features(theta[..., : self.split], X), self._amplitude(theta, X)[0]

    def pairwise(self, theta: Tensor, a: Features, b: Features) -> Tensor:
        K = self.inner.pairwise(theta[..., : self.split], a[:-1], b[:-1])
        return (K * a[-1]).mul_(b[-1].mT)

    def pointwise(self, theta: Tensor, a: Features) -> Tensor:
        return self.inner.pointwise(theta[..., : self.split], a[:-1]) * a[-1][..., 0].square()

    def linearise(self, theta: Tensor, X: Tensor) -> tuple[Tensor, Pullback]:
        R, inner = self.inner.linearise(theta[..., : self.split], X)
        s, floor, rest, features = self._amplitude(theta, X)
        outer = s * s.mT
        K, rates = R * outer, torch.cat([floor / s, features * (rest / s)], dim=-1)

        def pullback(G: Tensor, a: Tensor) -> tuple[Tensor, Tensor]:
            gradient, moves = inner(G * outer, s * a)
            assert moves is not None
            own, own_moves = amplitude_pullback(K, rates, G, a)
            return torch.cat([gradient, own], -1), torch.cat([s * moves, own_moves], -1)

        return K, pullback


class TwoScales(Featured):
    """`broad + weight * fine`."""

    def __init__(self, broad: Radial, fine: Family) -> None:
        self.broad, self.fine, self.split = broad, fine, len(broad.parameters)
        self.needs_many_levels = fine.needs_many_levels
        shorter = [
            p._replace(centre=p.centre - p.is_length, is_length=False) for p in fine.parameters
        ]
        self.parameters = [*broad.parameters, Parameter(-5.0, 5.0, -30.0, 10.0), *shorter]

    def extend(self, plain: np.ndarray, X: Tensor, y: np.ndarray) -> np.ndarray:
        """The radial fit split into a longer and a shorter part."""
        start, d = super().extend(plain, X, y), len(plain)
        start[0, :d] = np.maximum(plain, self.parameters[0].centre)
        start[0, self.split], start[0, self.split + 1 :][:d] = -1, plain - 0.3
        return start

    def for_prediction(self, theta: Tensor, X: Tensor) -> Tensor:
        first, fine = theta[..., : self.split + 1], theta[..., self.split + 1 :]
        return torch.cat([first, self.fine.for_prediction(fine, X)], dim=-1)

    def _parts(self, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        split = self.split
        return theta[..., :split], theta[..., split, None].exp(), theta[..., split + 1 :]

    def features(self, theta: Tensor, X: Tensor) -> Features:
        broad, _, fine = self._parts(theta)
        return *self.broad.features(broad, X), *self.fine.features(fine, X)

    def pairwise(self, theta: Tensor, a: Features, b: Features) -> Tensor:
        broad, weight, fine = self._parts(theta)
        K = self.broad.pairwise(broad, a[:1], b[:1])
        return K.addcmul(weight[..., None], self.fine.pairwise(fine, a[1:], b[1:]))

    def pointwise(self, theta: Tensor, a: Features) -> Tensor:
        broad, weight, fine = self._parts(theta)
        return self.broad.pointwise(broad, a[:1]) + weight * self.fine.pointwise(fine, a[1:])

    def linearise(self, theta: Tensor, X: Tensor) -> tuple[Tensor, Pullback]:
        broad, weight, fine = self._parts(theta)
        (K, first), (R, second) = self.broad.linearise(broad, X), self.fine.linearise(fine, X)
        R = R * weight[..., None]

        def pullback(G: Tensor, a: Tensor) -> tuple[Tensor, Tensor]:
            (g1, m1), (g2, m2), (g, m) = first(G, a), second(G, a), contract([R], G, a)
            assert m1 is not None and m2 is not None
            return torch.cat([g1, g, weight * g2], -1), torch.cat(
                [m1, m, weight[..., None] * m2], -1
            )

        return K + R, pullback
