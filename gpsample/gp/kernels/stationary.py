"""The fused stationary kernels. Their first `d` parameters are log lengths."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from gpsample.gp.engine.features import Features
from gpsample.gp.engine.geometry import TINY, differences, squared_distances
from gpsample.gp.kernels.family import Family, Featured, Parameter, Pullback, contract
from gpsample.gp.kernels.profiles import Profile
from gpsample.gp.kernels.rough import rough_sums


def length_parameters(d: int) -> list[Parameter]:
    """A weak log-normal prior, centred on a length that grows as the cube's diagonal does."""
    centre = math.log(0.4 * math.sqrt(d))
    return [Parameter(centre, 2.0, math.log(1e-4), math.log(1e4), is_length=True)] * d


def scaled(theta: Tensor, X: Tensor) -> Tensor:
    """`X` centred and divided by the lengths."""
    return (X - 0.5) * theta[..., None, : X.shape[-1]].neg().exp()


def stretch_pullback(
    slope: Tensor, Z: Tensor, T: Tensor, moved: Tensor | None, G: Tensor, a: Tensor
) -> tuple[Tensor, Tensor]:
    """The pullback of a radial kernel for parameters that each move one coordinate of `Z`.

    Parameter `k` moves coordinate `moved[k]`, or else `k`, at the rate `T[..., k]`, so that
    `dK_ij = 2 slope_ij (Z_i - Z_j) (T_i - T_j)`. Expanding that product leaves only thin
    matrix products.
    """

    def by_parameter(by_coordinate: Tensor) -> Tensor:
        return by_coordinate if moved is None else by_coordinate.index_select(-1, moved)

    H, own = G * slope, by_parameter(Z)
    gradient = 4 * (T * by_parameter(Z * H.sum(-1, keepdim=True) - H @ Z)).sum(-2)
    d, p, weighted = Z.shape[-1], T.shape[-1], a * T
    sums = slope @ torch.cat([a, a * Z, weighted, weighted * own], dim=-1)
    plain, by_z, by_t, by_both = sums.split([1, d, p, p], dim=-1)
    return gradient, 2 * (T * by_parameter(Z * plain - by_z) - own * by_t + by_both)


class Radial(Featured):
    """`profile(sum_k t_k^2)`, with `t_k = (x_k - x'_k) / length_k`."""

    def __init__(self, profile: Profile, d: int) -> None:
        self.profile = profile
        self.parameters = length_parameters(d)

    def features(self, theta: Tensor, X: Tensor) -> Features:
        return (scaled(theta, X),)

    def pairwise(self, theta: Tensor, a: Features, b: Features) -> Tensor:
        return self.profile.value(squared_distances(a[0], b[0], exact=not self.profile.smooth))

    def rough_sums(self, a: Features, b: Features, weights: Tensor) -> tuple[Tensor, Tensor] | None:
        return rough_sums(self.profile, a[0], b[0], weights)

    def linearise(self, theta: Tensor, X: Tensor) -> tuple[Tensor, Pullback]:
        Z = scaled(theta, X)
        K, slope = self.profile.with_slope(squared_distances(Z, Z, exact=not self.profile.smooth))
        if self.profile.smooth:
            return K, lambda G, a: stretch_pullback(slope, Z, -Z, None, G, a)
        return K, lambda G, a: contract(
            (differences(Z, Z, k).square_().mul_(slope).mul_(-2) for k in range(Z.shape[-1])), G, a
        )


class Product(Family):
    """`prod_k profile(t_k^2)`."""

    def __init__(self, profile: Profile, d: int) -> None:
        self.profile = profile
        self.parameters = length_parameters(d)

    def matrix(self, theta: Tensor, A: Tensor, B: Tensor) -> Tensor:
        A, B = scaled(theta, A), scaled(theta, B)
        K = self.profile.value(differences(A, B, 0).square_())
        for k in range(1, A.shape[-1]):
            K = K * self.profile.value(differences(A, B, k).square_())
        return K

    def linearise(self, theta: Tensor, X: Tensor) -> tuple[Tensor, Pullback]:
        Z, K = scaled(theta, X), self.matrix(theta, X, X)

        def derivatives() -> Iterator[Tensor]:
            for k in range(Z.shape[-1]):
                s = differences(Z, Z, k).square_()
                value, slope = self.profile.with_slope(s.clone())
                yield s.mul_(slope).div_(value.clamp_min_(TINY)).mul_(K).mul_(-2)

        return K, lambda G, a: contract(derivatives(), G, a)


class PowerExponential(Family):
    """`exp(-|t|^p)`, or `exp(-sum_k |t_k|^p)` as a product. The last parameter is `p`."""

    def __init__(self, d: int, *, product: bool) -> None:
        self.product = product
        self.parameters = [*length_parameters(d), Parameter(1.8, 1.0, 0.2, 2.0)]

    def _squares(self, A: Tensor, B: Tensor) -> Iterator[Tensor]:
        if self.product:
            for k in range(A.shape[-1]):
                yield differences(A, B, k).square_().clamp_min_(1e-300)
        else:
            yield squared_distances(A, B, exact=True).clamp_min_(1e-300)

    def matrix(self, theta: Tensor, A: Tensor, B: Tensor) -> Tensor:
        half = theta[..., -1, None, None] / 2
        squares = self._squares(scaled(theta, A), scaled(theta, B))
        total = next(squares) ** half
        for s in squares:
            total = total + s**half
        return total.neg().exp_()

    def linearise(self, theta: Tensor, X: Tensor) -> tuple[Tensor, Pullback]:
        Z, K, half = scaled(theta, X), self.matrix(theta, X, X), theta[..., -1, None, None] / 2

        def derivatives() -> Iterator[Tensor]:
            by_power = torch.zeros_like(K)
            for s in self._squares(Z, Z):
                term = s**half * K
                by_power -= term * s.log() / 2
                if self.product:
                    yield 2 * half * term
                else:
                    for k in range(Z.shape[-1]):
                        yield differences(Z, Z, k).square_() / s * 2 * half * term
            yield by_power

        return K, lambda G, a: contract(derivatives(), G, a)
