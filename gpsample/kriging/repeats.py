"""Runs that repeat another's point and response exactly.

Each would predict its twin without error, and so pass any model as perfect. Only one is kept.
"""

import numpy as np
import torch
from torch import Tensor


def last_twins(U: Tensor, Z: Tensor) -> Tensor | None:
    """For `n x k` responses, the last row that has one at the same point; None if none repeat."""
    _, groups = np.unique(U.cpu().numpy(), axis=0, return_inverse=True)
    if groups.max() + 1 == len(U):
        return None
    own = np.arange(len(U))[:, None]
    given, last = Z.isfinite().cpu().numpy(), np.full(Z.shape, -1)
    np.maximum.at(last, groups.ravel(), np.where(given, own, -1))
    found = last[groups.ravel()]
    return torch.from_numpy(np.where(found < 0, own, found)).to(U.device)


def without_repeats(U: Tensor, Z: Tensor, noise: Tensor | None) -> Tensor:
    """`Z` with NaN for each repeat, in the columns where neither they nor `noise` show noise."""
    if (twins := last_twins(U, Z)) is None:
        return Z
    is_exact = ((Z.gather(0, twins) == Z) | ~Z.isfinite()).all(0)
    if noise is not None:
        is_exact &= ~noise.any(0)
    rows = torch.arange(len(Z), device=Z.device)[:, None]
    return Z.masked_fill((twins != rows) & is_exact, torch.nan)


def unless_known(U: Tensor, Z: Tensor, earlier_U: Tensor, earlier_Z: Tensor) -> Tensor:
    """New responses `Z` at `U`, with NaN for any that is among the earlier ones."""
    Z = Z.clone()
    for u, z in zip(U, Z, strict=True):
        is_there = (earlier_U == u).all(1, keepdim=True)
        z.masked_fill_((is_there & (earlier_Z == z)).any(0), torch.nan)
    return Z
