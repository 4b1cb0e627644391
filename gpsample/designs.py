"""One-shot designs on the unit cube. Each returns an `n x d` float64 tensor on the CPU."""

import torch
from scipy.stats import qmc
from torch import Tensor

from gpsample._checks import require_count

__all__ = ["sobol"]


def sobol(n: int, d: int, *, seed: int = 0) -> Tensor:
    """The first `n` points of a scrambled Sobol sequence, `n x d`."""
    n, d = require_count(n, "n"), require_count(d, "d")
    engine = qmc.Sobol(d, rng=seed)
    return torch.from_numpy(engine.random_base2((n - 1).bit_length())[:n])


def farthest_rows(U: Tensor, taken: Tensor, q: int) -> list[int]:
    """Up to `q` rows of `U`, each the farthest from `taken` and the rows before it."""
    gap = torch.full_like(U[:, 0], torch.inf)
    for point in taken:
        gap = torch.minimum(gap, (U - point).norm(dim=1))
    rows: list[int] = []
    while len(rows) < q and len(U) and gap.max() > 0:
        rows.append(int(gap.argmax()))
        gap = torch.minimum(gap, (U - U[rows[-1]]).norm(dim=1))
    return rows
