"""What a fitted family expects of the domain: its mean, and the error of that."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from gpsample.gp.engine.factor import solve_lower
from gpsample.gp.fitting.likelihood import factorised
from gpsample.gp.fitting.search import Optimum
from gpsample.gp.fitting.targets import Targets
from gpsample.gp.kernels.family import Family


class Outlook(NamedTuple):
    """One family on one standardised response."""

    mean: np.ndarray  # at each probe
    variance: float  # of a new run, if the hyperparameters are right; a mean over the probes
    drift: float  # the typical factor by which their not being known raises it
    cost: float  # minus the log evidence
    noise_share: float  # of the leave-one-out residuals' variance


def outlooks(family: Family, optimum: Optimum, data: Targets) -> list[Outlook]:
    """Each response's.

    Hyperparameters with the posterior covariance `C` add `g' C g` to the variance of a mean whose
    gradient by them is `g` (Zimmerman and Cressie 1992). That is huge right on a sharp front, and
    says nothing of the rest, so the drift is a geometric mean over the probes.
    """
    b, size = optimum.x.shape
    p, count = len(family.parameters), data.probes.X.shape[-2] if data.probes else 0
    given = np.column_stack(
        [optimum.x, optimum.covariance[:, :p, :p].reshape(b, -1), optimum.variance]
    )

    def expected(rows: Tensor, part: Targets, nugget: float) -> Tensor:
        x, covariance, variance = rows.split([size, p * p, 1], dim=1)
        return _expected(family, x, covariance.unflatten(1, (p, p)), variance, part, nugget)

    found = data.evaluate(expected, given, np.arange(b), data.rows + count)
    found, cost = (np.nan_to_num(v, nan=1e100, posinf=1e100) for v in (found, optimum.cost))
    found = found.clip(-1e100, 1e100)
    return list(map(Outlook, found[:, 2:], *found[:, :2].T, cost, optimum.loo[:, 2]))


def _expected(
    family: Family, x: Tensor, covariance: Tensor, scale: Tensor, data: Targets, nugget: float
) -> Tensor:
    """For each response, the variance, the drift, and the mean at each probe."""
    assert data.probes is not None
    n, p = data.rows, len(family.parameters)
    theta = family.for_prediction(x[:, :p], data.X)
    whole, pullback = family.linearise(theta, torch.cat([data.X, data.probes.X], dim=-2))
    solved = factorised(whole[:, :n, :n], x[:, -1:], data, nugget)

    def whitened(rows: Tensor) -> Tensor:
        return solve_lower(solved.L, rows if data.used is None else rows * data.used[..., None])

    cross = whitened(whole[:, :n, n:])
    trend = solve_lower(solved.trend_factor, data.probes.F.mT) - solved.frame @ cross
    weights = (cross + solved.frame.mT @ trend).mT  # of the whitened responses, for each probe
    own = whole.diagonal(dim1=-2, dim2=-1)[:, n:]
    left = (own - cross.square().sum(1) + trend.square().sum(1)).clamp_min(0)
    left = left + own * nugget / 10 + solved.typical_noise[:, None]
    variance = left * scale

    alpha = torch.linalg.solve_triangular(solved.L.mT, solved.residual, upper=True)
    _, moves = pullback(torch.zeros_like(whole), pad(alpha, (0, 0, 0, own.shape[1])))
    assert moves is not None
    slopes = moves[:, n:] - weights @ whitened(moves[:, :n])
    added = (slopes @ covariance * slopes).sum(-1).abs()

    summary = torch.stack([variance.mean(-1), (added / variance).log1p().mean(-1).exp()], dim=1)
    found = torch.cat([summary, (weights @ solved.white_y)[..., 0]], dim=1)
    return found.masked_fill(solved.failed[:, None], torch.nan)
