"""Distances between sets of points, without an `N x n x d` intermediate."""

import torch
from torch import Tensor

TINY = 1e-100  # keeps the root of a zero distance differentiable
_NUMPY_ARGMIN = True  # on a CPU it is three times faster than torch's


def differences(A: Tensor, B: Tensor, column: int) -> Tensor:
    """`A[i, column] - B[j, column]`, `... x a x b`."""
    return A[..., :, None, column] - B[..., None, :, column].contiguous()


def squared_distances(A: Tensor, B: Tensor, *, exact: bool = False) -> Tensor:
    """`|A[i] - B[j]|^2`, `... x a x b`.

    Above three columns, unless `exact`, this is one matrix product, whose absolute error is a few
    ulps of `|A[i]|^2`: it can be slightly negative, and its root is poor for close points.
    """
    if exact or A.shape[-1] <= 3:
        total = differences(A, B, 0).square_()
        for column in range(1, A.shape[-1]):
            gap = differences(A, B, column)
            total.addcmul_(gap, gap)
        return total
    a, b = A.square().sum(-1, keepdim=True), B.square().sum(-1, keepdim=True)
    left = torch.cat([A, a, torch.ones_like(a)], dim=-1)
    return left @ torch.cat([-2 * B, torch.ones_like(b), b], dim=-1).mT


def distances(A: Tensor, B: Tensor) -> Tensor:
    """`|A[i] - B[j]|`, `a x b`, with finite gradients."""
    return squared_distances(A, B).clamp_min_(TINY).sqrt_()


def lengths(offsets: Tensor) -> Tensor:
    """The norms along the last dimension, with finite gradients."""
    return offsets.square().sum(-1).clamp_min(TINY).sqrt()


def nearest(A: Tensor, B: Tensor) -> Tensor:
    """For each row of `A`, the index of the nearest row of `B`."""
    return argmin(torch.addmm(B.square().sum(-1) / 2, A.detach(), B.T, alpha=-1))


def argmin(matrix: Tensor) -> Tensor:
    """Along each row."""
    if _NUMPY_ARGMIN and matrix.device.type == "cpu":
        return torch.from_numpy(matrix.numpy().argmin(axis=1))
    return matrix.argmin(dim=1)
