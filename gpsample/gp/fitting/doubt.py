"""Prior variance where the runs can say nothing.

Each feature here is 0 at every trusted run, so it changes neither the likelihood nor the mean.
Each has an unknown coefficient, whose variance a later run that reaches it removes.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from gpsample.gp.engine.geometry import squared_distances
from gpsample.gp.engine.trend import trend_basis
from gpsample.gp.fitting.estimate import Estimate, Extent, Suspect
from gpsample.gp.rules import RULES

# Saved models depend on these two.
_ONSET = 0.1  # of the runs' own range, over which the slope beyond it builds up
_TALLEST = 1.5  # standard deviations of the response, for a peak that a suspect run may be


def extents(U: Tensor, suspects: Sequence[Suspect] = ()) -> list[Extent]:
    """How far the trusted runs `U` reach along each input, and across any plane or quadric that
    they lie on."""
    points = U.cpu().numpy()
    # The response's spread was seen over the runs' own span, however short that is.
    slope = RULES.slope_beyond / max(float(np.ptp(points, axis=0).max()), 1e-3)
    centred = points - points.mean(0)
    principal = np.linalg.eigh(centred.T @ centred)[1].T
    thin = [v for v in principal if np.ptp(points @ v) < RULES.thin and np.abs(v).max() < 1 - 1e-6]
    found = [_extent(points, axis, _gaps(points @ axis), slope) for axis in np.eye(U.shape[1])]
    found += [_extent(points, direction, [], slope) for direction in thin]
    found += [end for suspect in suspects for end in _ends_held_by(suspect, points)]
    return found + [Extent(v, at - 1e-7, at + 1e-7, [], slope) for v, at in quadrics(U)]


def _ends_held_by(suspect: Suspect, points: np.ndarray) -> Iterator[Extent]:
    """A suspect beyond all others in an input may show what that whole end of its range is like."""
    for axis, x in zip(np.eye(points.shape[1]), suspect.point, strict=True):
        for sign in (1, -1):
            edge = float((sign * points @ axis).max())
            if (beyond := sign * x - edge) > 0:
                slope = min(abs(suspect.error), _TALLEST) * (beyond + 2 * _ONSET) / beyond**2
                yield Extent((sign * axis).tolist(), edge - 2, edge, [], min(slope, 1e3))


def _gaps(values: np.ndarray) -> list[list[float]]:
    """The wide stretches between these values, each with the doubt at its middle."""
    ordered = np.sort(values)
    heights = RULES.slope_in_gap * (np.diff(ordered) - RULES.wide_gap)
    return np.stack([ordered[:-1], ordered[1:], heights], axis=1)[heights > 0].tolist()


def quadrics(U: Tensor) -> list[tuple[list[float], float]]:
    """The quadrics through every run, such as those of a design that varies one input at a time.

    Each has its coefficients, and the value of their product with the terms.
    """
    n, d = U.shape
    if d > RULES.few_inputs or n < (d + 1) * (d + 2) // 2 + 2:
        return []
    terms = _curved(U).cpu().numpy()
    centre = terms.mean(0)
    _, sizes, directions = np.linalg.svd(terms - centre, full_matrices=False)
    return [(v.tolist(), float(v @ centre)) for v in directions[sizes < 1e-8]]


def _curved(U: Tensor) -> Tensor:
    """The linear and quadratic terms, scaled to change about as fast as the coordinates."""
    return trend_basis(U, degree=2)[..., 1:] / 2


def _extent(
    points: np.ndarray, direction: np.ndarray, gaps: list[list[float]], slope: float
) -> Extent:
    along = points @ direction
    margin = RULES.margin * np.ptp(along) / len(along) + 1e-9
    # The margin ends where the cube does, as no run was ever to be drawn from beyond it.
    low = max(along.min() - margin, min(along.min(), direction.clip(max=0).sum()) - 1e-9)
    high = min(along.max() + margin, max(along.max(), direction.clip(min=0).sum()) + 1e-9)
    return Extent(direction.tolist(), float(low), float(high), gaps, slope)


def _beyond(along: Tensor, low: Tensor, high: Tensor, slope: Tensor) -> Tensor:
    beyond = along - along.clamp(low, high)
    return slope * beyond * beyond.abs() / (beyond.abs() + _ONSET * (high - low))


def _in_gap(x: Tensor, low: Tensor, high: Tensor, height: Tensor) -> Tensor:
    return 4 * height / (high - low) ** 2 * ((x - low) * (high - x)).clamp_min(0)


def _around(squares: Tensor, clearance: Tensor | float, height: Tensor | float) -> Tensor:
    """At these squared distances from a suspect run."""
    return height * (1 - squares / clearance**2).clamp_min(0).square()


class Doubt(torch.nn.Module):
    """The features of `... x d` points, `... x r`, in standardised units."""

    directions: Tensor
    low: Tensor
    high: Tensor
    slopes: Tensor
    gaps: Tensor
    gap_inputs: Tensor
    peaks: Tensor

    def __init__(
        self, extents: Sequence[Extent], suspects: Sequence[Suspect], like: Tensor
    ) -> None:
        super().__init__()
        apart = [suspect for suspect in suspects if suspect.clearance > 0]
        self._sizes = [(s.clearance, min(abs(s.error), _TALLEST)) for s in apart]
        straight = [e.direction for e in extents if len(e.direction) == len(extents[0].direction)]
        curved = [extent.direction for extent in extents[len(straight) :]]
        blocks = [like.new_tensor(block).T for block in (straight, curved) if block]
        self._has_quadrics = bool(curved)
        self.register_buffer("directions", torch.block_diag(*blocks))
        self.register_buffer("low", like.new_tensor([extent.low for extent in extents]))
        self.register_buffer("high", like.new_tensor([extent.high for extent in extents]))
        derived = {
            "slopes": like.new_tensor([extent.slope for extent in extents]),
            "gaps": like.new_tensor([gap for extent in extents for gap in extent.gaps]).view(-1, 3),
            "gap_inputs": like.new_tensor(
                [k for k, e in enumerate(extents) for _ in e.gaps]
            ).long(),
        }
        for name, value in derived.items():  # saved state dicts lack them
            self.register_buffer(name, value, persistent=False)
        self.register_buffer("peaks", like.new_tensor([suspect.point for suspect in apart]))

    def forward(self, A: Tensor) -> Tensor:
        along = (torch.cat([A, _curved(A)], dim=-1) if self._has_quadrics else A) @ self.directions
        features = [_beyond(along, self.low, self.high, self.slopes)]
        if len(self.gaps):
            features.append(_in_gap(along.index_select(-1, self.gap_inputs), *self.gaps.T))
        for i, (clearance, height) in enumerate(self._sizes):
            squares = (A - self.peaks[i]).square().sum(-1, keepdim=True)
            features.append(_around(squares, clearance, height))
        return torch.cat(features, dim=-1)


class StackedDoubt(NamedTuple):
    """The same for `b` problems. Each table has a row for each feature, padded with rows of 0."""

    extents: Tensor  # b x r x (3 + t): low, high, slope, then the direction in all `t` terms
    gaps: Tensor  # b x g x (3 + d): low, high, height, then the input's axis
    peaks: Tensor  # b x s x (2 + d): clearance, height, then the point

    @classmethod
    def of(cls, estimates: Sequence[Estimate], like: Tensor) -> Self:
        d = like.shape[-1]

        def table(rows: list[list[list[float]]], blank: list[float]) -> Tensor:
            count = max(1, *map(len, rows))
            width = max([len(blank) + d, *(len(row) for own in rows for row in own)])
            padded = [[*own, *[blank] * (count - len(own))] for own in rows]
            return like.new_tensor([[r + [0.0] * (width - len(r)) for r in own] for own in padded])

        def extent(e: Extent) -> list[float]:
            return [e.low, e.high, e.slope, *[0.0] * d * (len(e.direction) > d), *e.direction]

        def gaps(estimate: Estimate) -> list[list[float]]:
            return [[*gap, *e.direction] for e in estimate.extents for gap in e.gaps]

        def peaks(estimate: Estimate) -> list[list[float]]:
            apart = (s for s in estimate.screening.suspects if s.clearance > 0)
            return [[s.clearance, min(abs(s.error), _TALLEST), *s.point] for s in apart]

        return cls(
            table([list(map(extent, estimate.extents)) for estimate in estimates], [0, 1, 0]),
            table(list(map(gaps, estimates)), [0, 1, 0]),
            table(list(map(peaks, estimates)), [1, 0]),
        )

    def take(self, problems: Tensor) -> Self:
        return type(self)(*(table[problems] for table in self))

    def features(self, A: Tensor) -> Tensor:
        """Of `... x b x a x d` points."""
        has_quadrics = self.extents.shape[-1] > 3 + A.shape[-1]
        terms = torch.cat([A, _curved(A)], dim=-1) if has_quadrics else A
        extents, gaps, peaks = (table.mT for table in self)
        features = [
            _beyond(terms @ extents[:, 3:], *extents[:, :3].split(1, dim=1)),
            _in_gap(A @ gaps[:, 3:], *gaps[:, :3].split(1, dim=1)),
            _around(squared_distances(A, self.peaks[..., 2:]), *peaks[:, :2].split(1, dim=1)),
        ]
        return torch.cat(features, dim=-1)
