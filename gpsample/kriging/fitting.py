"""From responses to hyperparameters: standardise, search each kernel family, choose."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from gpsample.errors import DataWarning
from gpsample.kriging.calibration import inflation
from gpsample.kriging.family import Family
from gpsample.kriging.likelihood import Targets
from gpsample.kriging.selection import choose, winner
from gpsample.kriging.trend import supported_terms, trend_basis

_SAME = 1e-8  # the distance on the unit cube within which a row repeats another


@dataclass(frozen=True)
class Estimate:
    """One response's hyperparameters, as plain data that JSON can hold."""

    offset: float  # the standardised response is (y - offset) / scale
    scale: float
    terms: Sequence[int]  # of the trend's basis
    kernel: str = ""
    theta: Sequence[float] = ()
    variance: float = 1.0  # of the standardised process
    noise: float = 0.0  # estimated, as a share of that variance
    flexibility: float = 0.0  # see `calibration`
    contest: dict[str, Any] = field(default_factory=dict)  # see `selection.Contest`


@torch.no_grad()
def fit(
    U: Tensor,
    Y: Tensor,
    families: dict[str, Family],
    degree: int,
    noise: Tensor | None,
    previous: Sequence[Estimate] | None = None,
) -> list[Estimate]:
    """Fit every column of `Y` (`n x b`, NaN where unused) on points `U` of the unit cube.

    `noise` holds known variances (`n x b`, in `Y`'s units), or is None to have them estimated.
    """
    estimates, data, informative = _standardise(U, Y, degree, noise)
    for j, estimate in enumerate(estimates):
        if j not in informative:
            estimates[j] = _uninformed(
                estimate, families, U.shape[1], int(Y[:, j].isfinite().sum())
            )
    if informative:
        data = data.take(torch.tensor(informative, device=U.device))
        earlier = [previous[j].contest if previous else {} for j in informative]
        for j, contest in zip(informative, choose(families, data, earlier), strict=True):
            name, entry = winner(contest)
            theta = U.new_tensor(entry["x"][: len(families[name].parameters)])
            flexibility = entry["freedom"] / int(Y[:, j].isfinite().sum())
            # A named kernel keeps the textbook variance; the automatic choice is calibrated.
            automatic = any(family.parent for family in families.values())
            factor = inflation(entry["loo"][1], entry["loo"][2], flexibility) if automatic else 1.0
            estimates[j] = replace(
                estimates[j],
                kernel=name,
                theta=families[name].settle(theta, U[Y[:, j].isfinite()]).tolist(),
                variance=entry["variance"] * factor,
                flexibility=flexibility,
                noise=math.exp(entry["x"][-1]) if data.estimate_noise else 0.0,
                contest=dict(contest),
            )
    return estimates


def _standardise(
    U: Tensor, Y: Tensor, degree: int, noise: Tensor | None
) -> tuple[list[Estimate], Targets, list[int]]:
    """Each response's scaling, the data so scaled, and the responses that the trend leaves open."""
    echoes, conflicts = _repeats(U, Y)
    used, basis = (Y.isfinite() & ~echoes).T, trend_basis(U, degree)
    F, y = basis.new_zeros(len(used), *basis.shape), torch.zeros_like(Y.T)
    estimates, informative = [], []
    for j, rows in enumerate(used):
        values, terms = Y[rows, j], supported_terms(basis[rows])
        offset, size = values.median().item(), values.abs().max().item() or 1.0
        scale = size * ((values - offset) / size).std(correction=int(len(values) > 1)).item()
        varies = scale > 4e-16 * size
        estimates.append(Estimate(offset, scale if varies else size, terms))
        F[j, :, : len(terms)] = basis[:, list(terms)] * rows[:, None]
        y[j, rows] = (values - offset) / estimates[j].scale
        frame = torch.linalg.qr(F[j, :, : len(terms)]).Q
        if varies and (y[j] - frame @ (frame.T @ y[j])).abs().max() > 1e-12:
            informative.append(j)
    if noise is not None and not noise.any() and conflicts.any():
        message = "repeated inputs have different responses, so noise is estimated despite noise=0"
        warnings.warn(message, DataWarning, stacklevel=2)
        noise = None
    known = None
    if noise is not None and noise.any():
        known = noise.T / Y.new_tensor([e.scale for e in estimates])[:, None] ** 2
    mask = None if used.all() else used.to(U.dtype)
    return estimates, Targets(U, F, y, mask, known, estimate_noise=noise is None), informative


def _repeats(U: Tensor, Y: Tensor) -> tuple[Tensor, Tensor]:
    """Which responses are at an earlier row's point and agree with it, and which disagree.

    Those that agree are no evidence: counting them would shrink the variance and deny any noise.
    """
    points, values = U.cpu().numpy(), Y.cpu().numpy()
    first = np.array([min(ball) for ball in KDTree(points).query_ball_point(points, _SAME)])
    gap = np.abs(values - values[first])
    gap[first == np.arange(len(first))] = np.nan
    limit = 100 * _SAME * (np.nanmax(values, axis=0) - np.nanmin(values, axis=0))
    return torch.from_numpy(gap <= limit).to(U.device), torch.from_numpy(gap > limit)


def _uninformed(estimate: Estimate, families: dict[str, Family], d: int, n: int) -> Estimate:
    """For data that say nothing of the kernel: lengths at which variance means empty space."""
    name, family = next(iter(families.items()))
    shift = -math.log(n) / d
    theta = [min(max(p.centre + shift * p.is_length, p.low), p.high) for p in family.parameters]
    return replace(estimate, kernel=name, theta=theta, variance=1.0 if n == 1 else 1e-24)
