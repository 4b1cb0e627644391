"""The variance that a run will remove when it also brings its gradient."""

from collections.abc import Callable

import torch
from torch import Tensor

from gpsample.gp.cokriging.slopes import EnhancedPrior, Slopes
from gpsample.gp.engine.factor import solve_lower
from gpsample.gp.engine.process import Process
from gpsample.gp.kernels.derivatives import derivative_rows, value_rows

_RECENT = 5  # runs; a derivative that most of them gave is expected of the next
_ROWS = 1024  # values and derivatives that are scored at once


def fall_with_gradient(
    process: Process, reference: Tensor, weights: Tensor, pending: int
) -> Callable[[Tensor], Tensor]:
    """From `N` points to the weighted mean fall in variance at `M` reference points.

    The process's last samples are `pending`, and will bring their gradients too.
    """
    prior = process.prior
    assert isinstance(prior, EnhancedPrior)
    expected = prior.slopes.G[-_RECENT:].isfinite().double().mean(0) >= 0.5
    if pending:
        to_come = torch.zeros_like(process.X[-pending:]).where(expected, torch.nan)
        U, G = (
            torch.cat([prior.slopes.U, process.X[-pending:]]),
            torch.cat([prior.slopes.G, to_come]),
        )
        prior = prior.with_slopes(Slopes(U, G))
        process = Process(prior, process.X, process.y, process.noise)
    axes = torch.eye(len(expected), dtype=reference.dtype, device=reference.device)[expected]
    at_samples = prior.explained(process.X)

    def features(A: Tensor) -> tuple[Tensor, Tensor]:
        """Whose products are taken from the kernel, and added to it."""
        explained = prior.explained(A)
        white = process.whiten(A, prior.kernel(A, process.X) - explained @ at_samples.T)
        return torch.cat([explained, white.data], dim=-1), white.trend

    less_there, more_there = features(reference)

    def fall(U: Tensor) -> Tensor:
        points = U[:, None].expand(-1, len(axes), -1)
        rows = torch.cat(
            [value_rows(U)[:, None], derivative_rows(points, axes.expand_as(points))], 1
        )
        less, more = (part.unflatten(0, rows.shape[:2]) for part in features(rows.flatten(0, 1)))
        across = prior.kernel(rows.flatten(0, 1), reference).unflatten(0, rows.shape[:2])
        across = across - less @ less_there.T + more @ more_there.T
        noise = prior.family.noise(prior.theta, rows) + prior.noise * rows[..., -1]
        noise = noise + 100 * prior.floor * prior.family.diagonal(prior.theta, rows)
        own = prior.kernel(rows, rows) - less @ less.mT + more @ more.mT + noise.diag_embed()
        L, failed = torch.linalg.cholesky_ex(own)
        total = solve_lower(L, across).square().sum(1) @ weights
        return total.where(failed == 0, 0) * prior.variance / len(reference)

    return lambda U: torch.cat([fall(chunk) for chunk in U.split(_ROWS // (len(axes) + 1) + 1)])
