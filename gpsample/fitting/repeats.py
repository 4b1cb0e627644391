"""Runs that repeat an earlier one, as when a table is told twice, perhaps with rounded inputs.

Each would predict its twin without error, and so pass any model as perfect.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

_NEAR = 1e-4  # on the unit cube: how far inputs move when they are written with few digits
_SAME = 1e-8  # and within which responses that differ show noise, not a slope
_EQUAL = 1e-6  # of the responses' range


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
    tree = KDTree(points)
    limit = _EQUAL * (np.fmax.reduce(values) - np.fmin.reduce(values))
    for row in np.unique(tree.query_pairs(_NEAR, output_type="ndarray")[:, 1]):
        distances = np.linalg.norm(points[:row] - points[row], axis=1)
        near = np.flatnonzero(distances <= 1.001 * _NEAR)
        gaps = np.abs(values[near] - values[row])
        is_noisy |= (gaps[distances[near] <= _SAME] > limit).any(0)
        agrees = (gaps <= limit) & (twins[near] == near[:, None])
        twins[row] = np.where(agrees.any(0), near[agrees.argmax(0)], row)
    return Repeats(*(torch.from_numpy(found).to(U.device) for found in (twins, is_noisy)))


def without_repeats(U: Tensor, Y: Tensor, noise: Tensor | None) -> Tensor:
    """`Y` with NaN for each repeat, in the columns where neither they nor `noise` show noise."""
    found = find_repeats(U, Y)
    is_noisy = found.is_noisy if noise is None else found.is_noisy | noise.any(0)
    return Y.masked_fill(found.mask & ~is_noisy, torch.nan)
