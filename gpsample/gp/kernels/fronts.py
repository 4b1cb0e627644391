"""A kernel for responses that are smooth except along a front: a jump, a limiter, a ridge."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpsample._support.constants import Constant
from gpsample.gp.engine.features import Features
from gpsample.gp.engine.geometry import squared_distances
from gpsample.gp.kernels.family import Featured, Parameter, Pullback, amplitude_pullback, contract
from gpsample.gp.kernels.gap import Gap, leeway_of
from gpsample.gp.kernels.profiles import GAUSSIAN, MATERN32, Profile
from gpsample.gp.kernels.starts import likely_quadrics
from gpsample.gp.kernels.stationary import length_parameters, scaled, stretch_pullback
from gpsample.gp.rules import RULES

_MOST_CROSSED = 6  # inputs; the front's cross terms number d (d - 1) / 2
_BAND = 2.0  # the width of the rough band, in widths of the front


class _Shape(NamedTuple):
    """The scalar parameters, all but `contrast` and `side` as logs."""

    sharpness: Tensor  # of the front: h = sharpness * quadric(x)
    jump: Tensor  # the distance that crossing it adds
    kink: Tensor  # the rate at which distance from it counts
    contrast: Tensor  # of the smooth part's log amplitude between the two sides
    rough: Tensor  # the rough part's amplitude on the front
    side: Tensor  # the contrast of its log between the two sides
    decay: Tensor  # the power by which it falls off
    fineness: Tensor  # the factor on its squared distances


_SHAPE = [
    Parameter(1.5, 0.8, -1.0, 6.0),
    Parameter(-2.5, 2.0, -9.0, 3.0),
    Parameter(-2.0, 2.0, -9.0, 3.0),
    Parameter(0.0, 0.7, -2.5, 2.5),
    Parameter(-3.0, 2.0, -9.0, 1.0),
    Parameter(0.0, 1.0, -3.0, 3.0),
    Parameter(0.0, 0.3, -3.0, 1.2),
    Parameter(1.5, 1.5, -2.0, 8.0),
]
_START = (1.8, -1.5, -1.5, 0.0, -1.5, 0.0, 0.2, 1.5)


class _Points(NamedTuple):
    """Points as the kernel sees them. All but the first three are `... x n x 1`."""

    Z: Tensor  # the warped inputs, then the side of the front and the distance from it
    terms: Tensor  # of the quadric
    offsets: Tensor  # from the cube's centre, held constant far beyond the cube
    smooth: Tensor  # the two parts' amplitudes
    rough: Tensor
    h: Tensor
    side: Tensor  # tanh(h)
    band_side: Tensor  # tanh(h / band)
    remoteness: Tensor  # log(1 + (h / band)^2) / 2


class Front(Featured):
    """`s(x) s(x') profile(r^2) + a(x) a(x') matern32(c r^2)` around the zero set of a quadric `h`.

    `r` is a distance in the warped inputs and two more coordinates, `tanh(h)` and `sqrt(1 + h^2)`,
    in which a jump and a kink are smooth. The amplitude `s` differs between the sides. The rough
    part stands for all that a quadric misses, so its amplitude `a` falls away from the front.

    The parameters are `d` log lengths, a `_Shape`, `d` warps, `d` tilts of both log amplitudes,
    and the quadric's coefficients.
    """

    is_local = True
    racers = 6  # as a front may lie anywhere

    def __init__(self, profile: Profile, d: int) -> None:
        self.profile, self.d = profile, d
        pairs = [(k, j) for k in range(d) for j in range(k + 1, d)] if d <= _MOST_CROSSED else []
        self._pairs = Constant(np.array(pairs, dtype=np.int64).reshape(-1, 2).T.copy())
        self._sizes = [d, len(_SHAPE), d, d, 1 + 2 * d + len(pairs)]
        through_h = [d] * (1 + self._sizes[-1]) + [d + 1] * (1 + self._sizes[-1])
        self._moved = Constant(np.r_[: d + 2, :d, through_h])  # by each rate of `_stretches`
        self.parameters = [*length_parameters(d), *_SHAPE]
        self.parameters += [Parameter(0.0, 0.4, -2.0, 2.0)] * d
        self.parameters += [Parameter(0.0, 0.6, -4.0, 4.0)] * d
        self.parameters += [Parameter(0.0, 0.7, -5.0, 5.0)] * (1 + d)
        self.parameters += [Parameter(0.0, 0.25, -5.0, 5.0)] * (d + len(pairs))

    def terms(self, X: Tensor) -> Tensor:
        """Those of the quadric, `... x t`: 1, the `d` linear ones, and the rest."""
        z = 2 * X - 1
        first, second = self._pairs.beside(X)
        crossed = z.index_select(-1, first) * z.index_select(-1, second)
        return torch.cat([torch.ones_like(z[..., :1]), z, z * z - 1 / 3, crossed], dim=-1)

    def extend(self, plain: np.ndarray, X: Tensor, y: np.ndarray) -> np.ndarray:
        spreads = np.array([own.spread for own in self.parameters[-self._sizes[-1] :]])
        quadrics = likely_quadrics(X, y, plain, self.terms(X).numpy(), spreads)
        lengths = np.maximum(plain + 0.3, self.parameters[0].centre - 0.3)
        common = np.r_[lengths, _START, np.zeros(2 * self.d)]
        return np.hstack([np.tile(common, (len(quadrics), 1)), quadrics])

    def loosened(self, theta: np.ndarray) -> np.ndarray:
        """Also the same front, wide and rough enough to move towards a run on its wrong side."""
        blurred = theta.copy()
        blurred[..., self.d + _Shape._fields.index("sharpness")] -= 1
        blurred[..., self.d + _Shape._fields.index("rough")] += 1
        return np.concatenate([theta, blurred], axis=1)

    def with_gap(
        self, theta: Tensor, X: Tensor, alpha: Callable[[], Tensor], variance: float
    ) -> Tensor:
        """`theta` and a `Gap`, if the runs `X` straddle the front but miss the middle of its step.

        Runs that all lie on one side have shown no step: its height would be a mere extrapolation.
        """
        runs, (n, d) = self._points(theta, X), X.shape
        distances = runs.h.abs().flatten()
        unplaced = 1 - (distances < 1).sum().item() / (d + 1)  # so many runs pin down a plane
        if unplaced <= 0 or runs.h.min() * runs.h.max() > 0:
            return theta
        nearest = X[distances.topk(min(2 * d, n), largest=False).indices]
        sides = [self._points(theta, nearest, side=side) for side in (-1.0, 1.0)]
        weights = alpha()
        below, above = (self._smooth_part(points, runs) @ weights for points in sides)
        height = RULES.in_jump * unplaced * (above - below).abs().median() / variance**0.5
        spreads = X.new_tensor([own.spread for own in self.parameters[-self._sizes[-1] :]])
        leeway = leeway_of(runs.h, runs.terms, spreads * self._shape(theta).sharpness.exp()[0])
        return torch.cat([theta, Gap(leeway, height, X.new_tensor(n ** (-1 / d))).packed()])

    def gap_variance(self, theta: Tensor, A: Tensor) -> Tensor:
        if (gap := self._gap(theta)) is None:
            return A.new_zeros(A.shape[:-1])
        points = self._points(theta, A)
        amplitude, _ = gap.features(points.h, points.terms, points.offsets)
        return amplitude[..., 0].square()

    def features(self, theta: Tensor, X: Tensor) -> Features:
        """The coordinates, then the amplitudes; with a gap, its amplitude and its coordinates."""
        points, gap = self._points(theta, X), self._gap(theta)
        in_gap = gap.features(points.h, points.terms, points.offsets) if gap else ()
        return points.Z, points.smooth, points.rough, *in_gap

    def pairwise(self, theta: Tensor, a: Features, b: Features) -> Tensor:
        (A, smooth_a, rough_a, *gap_a), (B, smooth_b, rough_b, *gap_b) = a, b
        squares = squared_distances(A, B)
        rough = MATERN32.value(squares * self._shape(theta).fineness.exp()) * rough_a
        smooth = self.profile.value(squares.clone() if theta.requires_grad else squares) * smooth_a
        K = smooth.mul_(smooth_b.mT).addcmul_(rough, rough_b.mT)
        if gap_a:
            unplaced = GAUSSIAN.value(squared_distances(gap_a[1], gap_b[1]))
            K.addcmul_(unplaced * gap_a[0], gap_b[0].mT)
        return K

    def pointwise(self, theta: Tensor, a: Features) -> Tensor:
        _, smooth, rough, *gap = a
        total = smooth.square() + rough.square()
        return (total + gap[0].square() if gap else total)[..., 0]

    def linearise(self, theta: Tensor, X: Tensor) -> tuple[Tensor, Pullback]:
        p, shape = self._points(theta, X), self._shape(theta)
        squares, fineness = squared_distances(p.Z, p.Z), shape.fineness.exp()
        rough, rough_slope = MATERN32.with_slope(squares * fineness)
        smooth, slope = self.profile.with_slope(squares.clone())
        smooth_outer, rough_outer = p.smooth * p.smooth.mT, p.rough * p.rough.mT
        smooth, rough = smooth.mul_(smooth_outer), rough.mul_(rough_outer)
        rough_slope.mul_(rough_outer).mul_(fineness)
        slope = torch.addcmul(rough_slope, slope, smooth_outer)
        K = smooth + rough

        def pullback(G: Tensor, a: Tensor) -> tuple[Tensor, Tensor]:
            # The rates at which the sharpness and the quadric's coefficients change h.
            by_h = torch.cat([p.h, p.terms * shape.sharpness.exp()], dim=-1)
            stretch = partial(stretch_pullback, slope, p.Z, moved=self._moved.beside(X), G=G, a=a)
            lengths, jump_and_kink, warps, moved = _stretches(p, shape, by_h, stretch)
            contrast, on_smooth = _amplitudes(smooth, _smooth_rates(p, shape, by_h), G, a)
            band, on_rough = _amplitudes(rough, _rough_rates(p, shape, by_h), G, a)
            (tilts,) = _amplitudes(K, [p.offsets], G, a)
            finer = _stacked(*contract([rough_slope * squares], G, a))
            through_h = moved + on_smooth + on_rough
            sharpness, quadric = through_h[..., :1], through_h[..., 1:]
            parts = [
                lengths,
                sharpness,
                jump_and_kink,
                contrast,
                band,
                finer,
                warps,
                tilts,
                quadric,
            ]
            whole = torch.cat(parts, dim=-1)
            return whole[..., 0, :], whole[..., 1:, :]

        return K, pullback

    def _smooth_part(self, a: _Points, b: _Points) -> Tensor:
        return self.profile.value(squared_distances(a.Z, b.Z)) * a.smooth * b.smooth.mT

    def _gap(self, theta: Tensor) -> Gap | None:
        appended = theta[..., len(self.parameters) :]
        return Gap.unpacked(appended) if appended.shape[-1] else None

    def _shape(self, theta: Tensor) -> _Shape:
        return _Shape(*theta[..., None, self.d : self.d + len(_SHAPE)].split(1, dim=-1))

    def _points(self, theta: Tensor, X: Tensor, side: float | None = None) -> _Points:
        """With a `side` of 1 or -1, they are taken to lie just on that side of the front."""
        size = len(self.parameters)
        _, _, warps, tilts, quadric = theta[..., None, :size].split(self._sizes, dim=-1)
        shape, terms, offsets = self._shape(theta), self.terms(X), (X - 0.5).clamp(-0.75, 0.75)
        h = terms @ quadric.mT * shape.sharpness.exp()
        h = h if side is None else torch.full_like(h, 3 * side)
        tanh, band_side = h.tanh(), (h / _BAND).tanh()
        across = tanh * shape.jump.exp()
        away = (1 + h * h).sqrt() * (shape.kink - shape.sharpness).exp()
        Z = torch.cat([scaled(theta, X) * (warps * offsets).exp(), across, away], dim=-1)
        remoteness, rise = (h / _BAND).square().log1p() / 2, offsets @ tilts.mT
        smooth = (rise + shape.contrast * tanh).exp()
        rough = (rise + shape.rough + shape.side * band_side - shape.decay.exp() * remoteness).exp()
        return _Points(Z, terms, offsets, smooth, rough, h, tanh, band_side, remoteness)


def _stretches(
    p: _Points, shape: _Shape, by_h: Tensor, pullback: Callable[[Tensor], tuple[Tensor, Tensor]]
) -> tuple[Tensor, ...]:
    """The pullbacks through the coordinates: of lengths, jump and kink, warps, and by way of h."""
    inputs, away = p.Z[..., :-2], p.Z[..., -1:]
    across_by_h = shape.jump.exp() * (1 - p.side.square()) * by_h
    away_by_h = away * p.h / (1 + p.h.square()) * by_h
    away_by_h[..., :1] -= away  # it is also divided by the sharpness
    rates = [-inputs, p.Z[..., -2:], inputs * p.offsets, across_by_h, away_by_h]
    whole = _stacked(*pullback(torch.cat(rates, -1)))
    *direct, by_side, by_distance = whole.split([rate.shape[-1] for rate in rates], dim=-1)
    return *direct, by_side + by_distance


def _smooth_rates(p: _Points, shape: _Shape, by_h: Tensor) -> list[Tensor]:
    """Of the smooth part's log amplitude: by the contrast, and by way of h."""
    return [p.side, shape.contrast * (1 - p.side.square()) * by_h]


def _rough_rates(p: _Points, shape: _Shape, by_h: Tensor) -> list[Tensor]:
    """Of the rough part's log amplitude: by its level, side and decay, and by way of h."""
    decay = shape.decay.exp()
    direct = torch.cat([torch.ones_like(p.h), p.band_side, -decay * p.remoteness], dim=-1)
    by_side = shape.side * (1 - p.band_side.square()) / _BAND
    return [direct, (by_side - decay * p.h / (_BAND**2 + p.h.square())) * by_h]


def _stacked(gradient: Tensor, moves: Tensor) -> Tensor:
    """A pullback's two parts as one matrix, with the gradient in its first row."""
    return torch.cat([gradient[..., None, :], moves], dim=-2)


def _amplitudes(K: Tensor, rates: list[Tensor], G: Tensor, a: Tensor) -> tuple[Tensor, ...]:
    """The stacked pullback of each group of parameters that change log amplitudes at `rates`."""
    whole = _stacked(*amplitude_pullback(K, torch.cat(rates, dim=-1), G, a))
    return whole.split([rate.shape[-1] for rate in rates], dim=-1)
