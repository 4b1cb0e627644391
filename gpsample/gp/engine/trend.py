"""Polynomial trends."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}


def trend_basis(U: Tensor, degree: int, terms: Sequence[int] | None = None) -> Tensor:
    """The monomials up to `degree` at `... x d` points, `... x p`; only `terms`, if given."""
    columns = [torch.ones_like(U[..., :1])]
    if degree >= 1:
        Z = 2 * U - 1
        columns.append(Z)
    if degree == 2:
        columns += [Z[..., k : k + 1] * Z[..., k:] for k in range(U.shape[-1])]
    basis = torch.cat(columns, dim=-1)
    if terms is None or len(terms) == basis.shape[-1]:
        return basis
    return torch.cat([basis[..., k : k + 1] for k in terms], dim=-1)  # an index would be uploaded


def supported_terms(F: Tensor) -> tuple[int, ...]:
    """The columns of an `n x p` basis that its rows determine, with two rows to spare."""
    columns = F.cpu().numpy().T
    kept, frame = [0], columns[:1] / np.linalg.norm(columns[0])
    for index in range(1, len(columns)):
        rest = columns[index] - frame.T @ (frame @ columns[index])
        norm = np.linalg.norm(rest)
        if len(kept) < len(F) - 2 and norm > 1e-5 * len(F) ** 0.5:
            kept.append(index)
            frame = np.vstack([frame, rest / norm])
    return tuple(kept)
