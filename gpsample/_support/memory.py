"""How much of a large tensor is worked on at once."""

from collections.abc import Callable
from typing import TypeVar

import torch

T = TypeVar("T")

_CPU_CHUNK = 2**19  # float64 entries: a few such matrices stay in the last-level cache
_CPU_KEPT = 2**26  # entries of cached matrices (512 MiB)


def _free_entries(device: torch.device) -> int:
    unused = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return (torch.cuda.mem_get_info(device)[0] + unused) // 8


def chunk_entries(device: torch.device) -> int:
    """The size of one working matrix."""
    return _free_entries(device) // 32 if device.type == "cuda" else _CPU_CHUNK


def kept_entries(device: torch.device) -> int:
    """The total size of the matrices that may be kept between steps."""
    return _free_entries(device) // 4 if device.type == "cuda" else _CPU_KEPT


def chunk_rows(width: int, device: torch.device) -> int:
    """How many rows of `width` entries make one chunk."""
    return max(1024, chunk_entries(device) // max(width, 64))


def weighted_squares(matrix: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    """`matrix**2 @ weights`, in pieces whose squares never leave the cache."""
    rows = max(16, chunk_entries(matrix.device) // (4 * matrix.shape[1]))
    if matrix.requires_grad:
        return matrix.square() @ weights
    squares = torch.empty_like(matrix[:rows])  # reused: fresh memory costs thrice the arithmetic
    pieces = (torch.mul(p, p, out=squares[: len(p)]) for p in matrix.split(rows))
    return torch.cat([piece @ weights for piece in pieces])


def halving(work: Callable[[int], T], rows: int) -> T:
    """`work(rows)`, tried again with half as many rows while the device runs out of memory."""
    while True:
        try:
            return work(rows)
        except torch.cuda.OutOfMemoryError:
            if rows == 1:
                raise
            rows //= 2


def map_rows(
    function: Callable[[torch.Tensor], torch.Tensor],
    X: torch.Tensor,
    width: int,
    device: torch.device,
) -> torch.Tensor:
    """`function(X)` by chunks, each computed on `device`; the result is where `X` is."""

    def work(rows: int) -> torch.Tensor:
        first = function(X[:rows].to(device))
        result = first.new_empty(len(X), *first.shape[1:], device=X.device)
        result[:rows] = first
        for start in range(rows, len(X), rows):
            result[start : start + rows] = function(X[start : start + rows].to(device))
        return result

    return halving(work, min(chunk_rows(width, device), max(len(X), 1)))
