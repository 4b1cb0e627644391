"""Runs that repeat an earlier one, as when a table is told twice, perhaps with fewer digits.

Each would predict its twin without error, and so pass any model as perfect.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from gpsample.gp.engine.geometry import squared_distances

_SAME = 1e-8  # the distance on the unit cube within which points are one
_ROUNDED = 2e-3  # and within which one of a pair may be the other, written with few digits,
_ISOLATED = 20.0  # if any third point is this many times farther away
_EQUAL = 1e-4  # of the responses' range
_COARSEST = 1e-2  # of that range: the most that rounding a response may change it


class Repeats(NamedTuple):
    twins: Tensor  # n x k: the earlier row that each response repeats, else its own
    is_noisy: Tensor  # k: whether some responses at one point differ

    @property
    def mask(self) -> Tensor:
        """Which responses are repeats, `n x k`."""
        return self.twins != torch.arange(len(self.twins), device=self.twins.device)[:, None]


def find_repeats(U: Tensor, Y: Tensor) -> Repeats:
    """Among `n x k` responses, NaN where missing, at points of the unit cube."""
    points, values = U.detach().cpu().numpy(), Y.detach().cpu().numpy()
    twins = np.arange(len(values))[:, None].repeat(values.shape[1], axis=1)
    is_noisy = np.zeros(values.shape[1], dtype=bool)
    ranges = np.fmax.reduce(values) - np.fmin.reduce(values)
    tree = KDTree(points)
    nearest, third = tree.query(points, [2, 3], distance_upper_bound=_ISOLATED * _ROUNDED)[0].T
    radii = np.clip(third / _ISOLATED, _SAME, _ROUNDED)
    for row in np.flatnonzero(nearest <= radii):
        distances = np.linalg.norm(points[:row] - points[row], axis=1)
        if not len(near := np.flatnonzero(distances <= radii[row])):
            continue
        gaps = np.abs(values[near] - values[row])
        rounded = _is_rounding(values[near], values[row]) | _is_rounding(values[row], values[near])
        limits = ranges * np.where(rounded, _COARSEST, _EQUAL)
        is_noisy |= (gaps > limits)[distances[near] <= _SAME].any(0)
        agrees = (gaps <= limits) & (twins[near] == near[:, None])
        twins[row] = np.where(agrees.any(0), near[agrees.argmax(0)], row)
    return Repeats(*(torch.from_numpy(found).to(U.device) for found in (twins, is_noisy)))


def find_own_repeats(U: Tensor, Y: Tensor) -> Repeats:
    """The same on the host, where each of the `k` responses has its own points, `k x n x d`."""
    n, k = Y.shape
    twins, is_noisy = torch.arange(n, device=U.device).repeat(k, 1).T, U.new_zeros(k).bool()
    seen = Y.T.isfinite()
    pairs = (squared_distances(U, U) <= 2 * _ROUNDED**2) & seen[:, None] & seen[..., None]
    for (j,) in (pairs.sum((1, 2)) > seen.sum(1)).nonzero().tolist():  # those with close points
        rows = seen[j].nonzero()[:, 0]
        found = find_repeats(U[j, rows], Y[rows, j, None])
        twins[rows, j], is_noisy[j] = rows[found.twins[:, 0]], found.is_noisy[0]
    return Repeats(twins, is_noisy)


def _is_rounding(short: np.ndarray, long: np.ndarray) -> np.ndarray:
    """Whether each `short` is its `long` to six significant digits or fewer."""
    with np.errstate(all="ignore"):  # a zero or a missing value has no digits
        units = 10.0 ** (np.floor(np.log10(np.abs(long)))[..., None] - np.arange(-1, 6))
        roundings = np.round(long[..., None] / units) * units
        return np.isclose(short[..., None], roundings, rtol=1e-12, atol=0).any(-1)


def without_repeats(U: Tensor, Y: Tensor, noise: Tensor | None) -> Tensor:
    """`Y` with NaN for each repeat, in the columns where neither they nor `noise` show noise."""
    found = (find_repeats if U.ndim == 2 else find_own_repeats)(U, Y)
    is_noisy = found.is_noisy if noise is None else found.is_noisy | noise.any(0)
    return Y.masked_fill(found.mask & ~is_noisy, torch.nan)
