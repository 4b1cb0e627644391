"""A kernel for a response that is smooth except for one narrow peak."""

import math
from itertools import product

import numpy as np
import torch
from torch import Tensor

from gpsample.gp.engine.features import Features
from gpsample.gp.engine.geometry import squared_distances
from gpsample.gp.kernels.family import Featured, Parameter, Pullback, amplitude_pullback, contract
from gpsample.gp.kernels.flexible import TwoScales
from gpsample.gp.kernels.profiles import GAUSSIAN, MATERN52
from gpsample.gp.kernels.starts import misfit
from gpsample.gp.kernels.stationary import Radial

_LENGTH = 2.0  # of the correlation within a spot, in its radii
_STEP = 0.1  # the distance for one unit of a centre's parameter, so that the search steps gently


class Spot(Featured):
    """A Matérn 5/2 kernel whose amplitude falls exponentially with the distance from a centre.

    The parameters are that centre, then the log of the spot's radius.
    """

    def __init__(self, d: int) -> None:
        self.parameters = [Parameter(0.5 / _STEP, 0.5 / _STEP, -0.5 / _STEP, 1.5 / _STEP)] * d
        self.parameters += [Parameter(math.log(0.04 * math.sqrt(d)), 0.8, math.log(1e-3), 0.0)]

    def _scaled(self, theta: Tensor, X: Tensor) -> tuple[Tensor, Tensor]:
        """The offsets from the centre in radii, and a distance from it that is smooth there."""
        Z = (X - _STEP * theta[..., None, :-1]) * theta[..., None, -1:].neg().exp()
        return Z, (1 + Z.square().sum(-1, keepdim=True)).sqrt()

    def features(self, theta: Tensor, X: Tensor) -> Features:
        Z, distance = self._scaled(theta, X)
        return Z / _LENGTH, _amplitude(distance)

    def pairwise(self, theta: Tensor, a: Features, b: Features) -> Tensor:
        return (MATERN52.value(squared_distances(a[0], b[0])) * a[1]).mul_(b[1].mT)

    def pointwise(self, theta: Tensor, a: Features) -> Tensor:
        return a[1][..., 0].square()

    def linearise(self, theta: Tensor, X: Tensor) -> tuple[Tensor, Pullback]:
        Z, distance = self._scaled(theta, X)
        squares, amplitude = squared_distances(Z / _LENGTH, Z / _LENGTH), _amplitude(distance)
        K, slope = (
            part * amplitude * amplitude.mT for part in MATERN52.with_slope(squares.clone())
        )
        by_centre = Z * (_STEP * theta[..., None, -1:].neg().exp())
        rates = torch.cat([by_centre, distance.square() - 1], dim=-1) / distance

        def pullback(G: Tensor, a: Tensor) -> tuple[Tensor, Tensor]:
            gradient, moves = amplitude_pullback(K, rates, G, a)
            by_length, length_moves = contract([-2 * slope * squares], G, a)
            gradient[..., -1:] += by_length
            moves[..., -1:] += length_moves
            return gradient, moves

        return K, pullback


def _amplitude(distance: Tensor) -> Tensor:
    return (1 - distance.clamp_max(100)).exp()


class Peak(TwoScales):
    """A Gaussian kernel plus a `Spot`."""

    is_local = True

    def __init__(self, d: int) -> None:
        super().__init__(Radial(GAUSSIAN, d), Spot(d))

    def extend(self, plain: np.ndarray, X: Tensor, y: np.ndarray) -> np.ndarray:
        """At the two runs that a smooth fit predicts worst, as wide as their surroundings allow."""
        points, starts = X.numpy(), []
        lengths = np.array([p.centre for p in self.broad.parameters])
        for centre in points[np.argsort(-misfit(X, y, plain), kind="stable")[:2]]:
            distances = np.linalg.norm(points - centre, axis=1).clip(0.01)
            for radius, more in product(np.quantile(distances, [0.04, 0.1]) / 3, (0.0, 0.7)):
                starts.append(np.r_[lengths + more, -1.0, centre / _STEP, math.log(radius)])
        return np.array(starts)
