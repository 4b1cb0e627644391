"""Cholesky factors that grow and shrink by a row in O(n^2)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from gpsample.errors import NumericalError

NUMERICAL_FAILURES = (NumericalError, np.linalg.LinAlgError, torch.linalg.LinAlgError)

_EPS = torch.finfo(torch.float64).eps
LARGEST_NUGGET = 1e-3
_STRAINED = 1e-12  # of its prior variance, below which the other samples all but fix a sample


def smallest_nugget(n: int) -> float:
    """The relative nugget tried first on `n` points."""
    return max(n, 32) * _EPS


def cholesky_with(K: Tensor, noise: Tensor, nugget: float | Tensor) -> tuple[Tensor, Tensor]:
    """The lower factors of `K + diag(noise + nugget * diag(K))`, for `b x n x n` and `b x n`, and
    which of them failed."""
    noisy = K.clone()
    noisy.diagonal(dim1=-2, dim2=-1).add_(noise + nugget * K.diagonal(dim1=-2, dim2=-1))
    L, info = torch.linalg.cholesky_ex(noisy.mT)  # symmetric: the transpose saves LAPACK a copy
    return L, info != 0


def cholesky(K: Tensor, noise: Tensor, nugget: float) -> tuple[Tensor, Tensor]:
    """The same factors, where the nugget of a matrix rises tenfold until it factorises, and the
    `b` nuggets used. Those are infinite where even the largest failed."""
    L, failed = cholesky_with(K, noise, nugget)
    nuggets = K.new_full((len(K),), nugget)
    if failed.any():
        if nugget < LARGEST_NUGGET:
            L[failed], nuggets[failed] = cholesky(K[failed], noise[failed], 10 * nugget)
        else:
            L[failed], nuggets[failed] = _identity(L), torch.inf
    return L, nuggets


def _identity(like: Tensor) -> Tensor:
    return torch.eye(like.shape[-1], dtype=like.dtype, device=like.device)


def _bordered(matrix: Tensor) -> Tensor:
    """`matrix` with a last column of zeros, and a last row to be filled in."""
    larger = matrix.new_empty(len(matrix) + 1, len(matrix) + 1)
    larger[:-1, :-1], larger[:, -1] = matrix, 0
    return larger


def solve_lower(L: Tensor, B: Tensor) -> Tensor:
    """`L^-1 B`."""
    return torch.linalg.solve_triangular(L, B, upper=False)


def _divided(rows: Tensor, triangle: Tensor, *, upper: bool) -> Tensor:
    """`rows @ triangle^-1`, for `... x n`, as one solve."""
    flat = rows.reshape(-1, len(triangle))
    solved = torch.linalg.solve_triangular(triangle, flat, upper=upper, left=False)
    return solved.reshape(rows.shape)


def invert_lower(L: Tensor) -> Tensor:
    """`L^-1`, by halves, which skips most of the zeros that a plain solve multiplies.

    It solves `W L = I`, not `L W = I`: on ill-conditioned data only that makes `W k` as accurate
    as a triangular solve.
    """
    n = L.shape[-1]
    if n <= 96:
        return torch.linalg.solve_triangular(L, _identity(L), upper=False, left=False)
    h = n // 2
    W = L.new_zeros(L.shape)
    W[..., :h, :h] = invert_lower(L[..., :h, :h])
    W[..., h:, h:] = bottom = invert_lower(L[..., h:, h:])
    corner = bottom @ -L[..., h:, :h]
    W[..., h:, :h] = torch.linalg.solve_triangular(L[..., :h, :h], corner, upper=False, left=False)
    return W


@dataclass(frozen=True)
class Factor:
    """A lower Cholesky factor `L` and its inverse `W`, both `n x n`, and the diagonal of `W' W`."""

    L: Tensor
    W: Tensor
    inverse_diagonal: Tensor
    nugget: float

    @staticmethod
    def of(K: Tensor, noise: Tensor, nugget: float = 0.0) -> Factor:
        """The factor of `K + diag(noise)`, with the least nugget from `nugget` up that works."""
        L, used = cholesky(K[None], noise[None], max(nugget, smallest_nugget(len(K))))
        if not used.isfinite():
            raise NumericalError(
                "the covariance matrix is not positive definite, even with a relative nugget of "
                f"{LARGEST_NUGGET:g}; check that the kernel is valid and finite on these inputs"
            )
        lower = L[0].contiguous()
        W = invert_lower(lower).contiguous()
        return Factor(lower, W, W.square().sum(0), used.item())

    @cached_property
    def _strained(self) -> bool:
        """Whether variances are so small that products with `W` would round them away.

        A triangular solve is slower, but then some twenty times as accurate.
        """
        return bool((self.inverse_diagonal * self.L.norm(dim=1).square()).max() > 1 / _STRAINED)

    def unwhiten(self, white: Tensor) -> Tensor:
        """`white @ W`, for `... x n`."""
        return _divided(white, self.L, upper=False) if self._strained else white @ self.W

    def whiten(self, cross: Tensor) -> Tensor:
        """`cross @ W.T`, for `... x n`."""
        return torch.cat(list(self._whitened_blocks(cross)), dim=-1)

    def explained(self, cross: Tensor) -> Tensor:
        """The squared norms of `whiten(cross)`, which is never held whole."""
        if cross.requires_grad:
            return self.whiten(cross).square().sum(-1)
        sums = [block.square_().sum(-1) for block in self._whitened_blocks(cross)]
        return torch.stack(sums).sum(0)

    def _whitened_blocks(self, cross: Tensor) -> Iterator[Tensor]:
        """Products with blocks of `W` skip its zeros, and outrun a triangular solve."""
        if self._strained:
            yield _divided(cross, self.L.T, upper=True)
            return
        n, by_columns = len(self.W), cross.ndim == 2 and cross.stride(0) == 1
        step = n if cross.numel() < 2**16 else 48 * min(5, max(1, n // 384))
        for start in range(0, n, step):
            rows, block = cross[..., : start + step], self.W[start : start + step, : start + step]
            # BLAS is half as fast again with the points' matrix on the side that suits its layout.
            yield (block @ rows.T).T if by_columns else rows @ block.T

    def append(self, row: Tensor, pivot: Tensor) -> Factor:
        """The factor with a last row `[row, pivot]`."""
        L, W = _bordered(self.L), _bordered(self.W)
        L[-1, :-1], L[-1, -1] = row, pivot
        W[-1, :-1] = torch.linalg.solve_triangular(self.L.T, row[:, None], upper=True)[:, 0]
        W[-1, -1] = -1
        W[-1] /= -pivot
        return Factor(L, W, pad(self.inverse_diagonal, (0, 1)) + W[-1].square(), self.nugget)

    def remove(self, i: int) -> Factor:
        """The factor of the matrix without row and column `i`.

        The trailing block `T` becomes `T M`, with `M M' = I + p p'` and `p = T^-1 L[i+1:, i]`.
        `M` and its inverse are diagonal plus a triangle of rank one, so cumulative sums apply them
        (Gill, Golub, Murray and Saunders 1974).
        """
        keep = torch.arange(len(self.L), device=self.L.device) != i
        L, W = self.L[keep][:, keep], self.W[keep][:, keep]
        p = solve_lower(L[i:, i:], self.L[i + 1 :, i : i + 1])[:, 0]
        sums = 1 + pad(p.square().cumsum(0), (1, 0))
        diagonal, weight = (sums[1:] / sums[:-1]).sqrt(), p / (sums[1:] * sums[:-1]).sqrt()
        later = pad((L[i:, i:] * p).flip(1).cumsum(1).flip(1), (0, 1))[:, 1:]
        L[i:, i:] = L[i:, i:] * diagonal + later * weight
        tail = W[i:] + p[:, None] * self.W[i, keep]
        earlier = pad((tail * p[:, None]).cumsum(0), (0, 0, 1, 0))[:-1]
        W[i:] = tail / diagonal[:, None] - earlier * weight[:, None]
        return Factor(L, W, W.square().sum(0), self.nugget)
