"""A large covariance matrix, held as strips of rows that each stay in the cache."""

from collections.abc import Callable

import torch
from torch import Tensor

from gpsample._support.memory import chunk_entries


class Strips:
    """The matrix of that `shape` whose part at some rows and columns is `block(rows, columns)`.

    If it is `symmetric`, each strip begins at the diagonal, which halves the work and the memory.
    """

    def __init__(
        self,
        block: Callable[[slice, slice], Tensor],
        shape: tuple[int, int],
        device: torch.device,
        *,
        symmetric: bool,
    ) -> None:
        self._shape, self._symmetric = shape, symmetric
        height = max(64, chunk_entries(device) // (4 * shape[1]))
        self._rows = [slice(first, first + height) for first in range(0, shape[0], height)]
        self._strips = [block(rows, slice(rows.start * symmetric, None)) for rows in self._rows]

    def numel(self) -> int:
        return sum(strip.numel() for strip in self._strips)

    def dense(self) -> Tensor:
        if not self._symmetric:
            return torch.cat(self._strips)
        result = self._strips[0].new_empty(self._shape)
        for rows, strip in zip(self._rows, self._strips, strict=True):
            result[rows, rows.start :] = strip
            result[rows.stop :, rows] = strip[:, len(strip) :].T
        return result

    def times(self, vector: Tensor, *, squared: bool = False) -> Tensor:
        """The product with `vector`: of the matrix, or of its `squared` entries."""
        strips = (strip.square() if squared else strip for strip in self._strips)
        if not self._symmetric:
            return torch.cat([strip @ vector for strip in strips])
        result = torch.zeros_like(vector)
        for rows, strip in zip(self._rows, strips, strict=True):
            result[rows].addmv_(strip, vector[rows.start :])
            result[rows.stop :].addmv_(strip[:, len(strip) :].T, vector[rows])
        return result
