"""Prior variance where the runs can say nothing.

Each feature here is 0 at every trusted run, so it changes neither the likelihood nor the mean.
Each has an unknown coefficient, whose variance a later run that reaches it removes.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from gpsample.gp.engine.trend import trend_basis
from gpsample.gp.fitting.estimate import Extent, Suspect

_SLOPE = 5.0  # standard deviations of the response for each side of the cube beyond the runs
_ONSET = 0.1  # of the runs' own range, over which that slope builds up
_MARGIN = 3.0  # mean gaps between the runs that may lie past the outermost, by chance alone
_THIN = 0.05  # of the cube's side; runs within such a slab count as lying on a plane
_WIDE_GAP = 0.3  # of the cube's side, between an input's values
_CHANCE_GAP = 8.0  # mean gaps; one that is smaller may be chance
_MOST_CURVED = 10  # coordinates, up to which runs are checked for lying on a quadric
_TALLEST = 1.5  # standard deviations of the response, for a peak that a suspect run may be


def extents(U: Tensor) -> list[Extent]:
    """How far the runs reach along each input, and across any plane or quadric that they lie on."""
    points = U.cpu().numpy()
    centred = points - points.mean(0)
    principal = np.linalg.eigh(centred.T @ centred)[1].T
    thin = [v for v in principal if np.ptp(points @ v) < _THIN and np.abs(v).max() < 1 - 1e-6]
    axes = [_extent(points, axis, wide_gaps(points @ axis)) for axis in np.eye(U.shape[1])]
    return [*axes, *(_extent(points, direction, []) for direction in thin), *quadrics(U)]


def wide_gaps(values: np.ndarray) -> list[tuple[float, float]]:
    """The stretches of the unit interval that lie empty between these values."""
    least = max(_WIDE_GAP, _CHANCE_GAP / len(values))
    return [(low, high) for low, high in pairwise(np.sort(values).tolist()) if high - low > least]


def quadrics(U: Tensor) -> list[Extent]:
    """The quadrics through every run, such as those of a design that varies one input at a time."""
    n, d = U.shape
    if d > _MOST_CURVED or n < (d + 1) * (d + 2) // 2 + 2:
        return []
    terms = _curved(U).cpu().numpy()
    centre = terms.mean(0)
    _, sizes, directions = np.linalg.svd(terms - centre, full_matrices=False)
    vanishing = directions[sizes < 1e-8]
    return [
        Extent(v.tolist(), float(v @ centre - 1e-7), float(v @ centre + 1e-7)) for v in vanishing
    ]


def _curved(U: Tensor) -> Tensor:
    """The linear and quadratic terms, scaled to change about as fast as the coordinates."""
    return trend_basis(U, degree=2)[..., 1:] / 2


def _extent(points: np.ndarray, direction: np.ndarray, gaps: list[tuple[float, float]]) -> Extent:
    along = points @ direction
    margin = _MARGIN * np.ptp(along) / len(along) + 1e-9
    # The margin ends where the cube does, as no run was ever to be drawn from beyond it.
    low = max(along.min() - margin, min(along.min(), direction.clip(max=0).sum()) - 1e-9)
    high = min(along.max() + margin, max(along.max(), direction.clip(min=0).sum()) + 1e-9)
    return Extent(direction.tolist(), float(low), float(high), [list(gap) for gap in gaps])


class Doubt(torch.nn.Module):
    """The features of `... x d` points, `... x r`, in standardised units."""

    directions: Tensor
    low: Tensor
    high: Tensor
    peaks: Tensor

    def __init__(
        self, extents: Sequence[Extent], suspects: Sequence[Suspect], like: Tensor
    ) -> None:
        super().__init__()
        apart = [suspect for suspect in suspects if suspect.clearance > 0]
        self._sizes = [(s.clearance, min(abs(s.error), _TALLEST)) for s in apart]
        self._gaps = [(k, *gap) for k, extent in enumerate(extents) for gap in extent.gaps]
        straight = [e.direction for e in extents if len(e.direction) == len(extents[0].direction)]
        curved = [extent.direction for extent in extents[len(straight) :]]
        blocks = [like.new_tensor(block).T for block in (straight, curved) if block]
        self._has_quadrics = bool(curved)
        self.register_buffer("directions", torch.block_diag(*blocks))
        self.register_buffer("low", like.new_tensor([extent.low for extent in extents]))
        self.register_buffer("high", like.new_tensor([extent.high for extent in extents]))
        self.register_buffer("peaks", like.new_tensor([suspect.point for suspect in apart]))

    def forward(self, A: Tensor) -> Tensor:
        along = (torch.cat([A, _curved(A)], dim=-1) if self._has_quadrics else A) @ self.directions
        beyond = along - along.clamp(self.low, self.high)
        onset = _ONSET * (self.high - self.low)
        features = [_SLOPE * beyond * beyond.abs() / (beyond.abs() + onset)]
        for k, low, high in self._gaps:  # a parabola as tall as the gap is wide
            x = along[..., k : k + 1]
            features.append(4 / (high - low) * ((x - low) * (high - x)).clamp_min(0))
        for i, (clearance, height) in enumerate(self._sizes):
            inside = 1 - (A - self.peaks[i]).square().sum(-1, keepdim=True) / clearance**2
            features.append(height * inside.clamp_min(0).square())
        return torch.cat(features, dim=-1)
