"""From responses to hyperparameters: standardise, search each kernel family, choose."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from gpsample.designs import sobol
from gpsample.errors import DataWarning
from gpsample.kriging.calibration import inflation, local_surprise
from gpsample.kriging.family import Family
from gpsample.kriging.likelihood import Targets
from gpsample.kriging.prior import Estimate, process_of
from gpsample.kriging.process import Process
from gpsample.kriging.selection import Contest, choose, demoted, winner
from gpsample.kriging.sites import Sites
from gpsample.kriging.trend import supported_terms, trend_basis

_SAME = 1e-8  # the distance on the unit cube within which a row repeats another
_STRAY = 2.5  # times a plain kernel's own error, by which a flexible one may disagree with it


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
            known = None if noise is None or data.estimate_noise else noise[:, j]
            response = _Response(U, Y[:, j], known, families, degree, estimates[j])
            estimates[j] = response.settle(contest)
    return estimates


@dataclass(frozen=True)
class _Response:
    """One response, on its way from a contest to the estimate that predicts it."""

    U: Tensor
    y: Tensor
    noise: Tensor | None
    families: dict[str, Family]
    degree: int
    scaling: Estimate

    def settle(self, contest: Contest) -> Estimate:
        """The estimate of the best family that does not stray from the best plain one."""
        plain = [name for name, family in self.families.items() if not family.parent]
        rival = winner(contest, plain)
        while (name := winner(contest)) not in plain and self._strays(contest, name, rival):
            contest = demoted(contest, name)
        estimate = self._estimate(contest, name)
        if len(plain) == len(self.families):  # a named kernel keeps the textbook variance
            return estimate
        process = self._process(contest, name)
        surprise = local_surprise(process, Sites(process, self._probes)).mean().item()
        factor = inflation(surprise, contest["entries"][name]["loo"][2], estimate.flexibility)
        return replace(estimate, variance=estimate.variance * factor)

    def _strays(self, contest: Contest, name: str, rival: str) -> bool:
        """Whether a flexible kernel's mean swings between the samples, unseen by leave-one-out.

        Were it right, it would differ from the plain `rival` by no more than the rival's error.
        """
        plain = Sites(self._process(contest, rival), self._probes)
        gap = (self._process(contest, name).mean(plain.U) - plain.mean).square().mean()
        error = plain.variance.mean().clamp_min(contest["entries"][rival]["loo"][0])
        return not gap <= _STRAY**2 * error

    @cached_property
    def _probes(self) -> Tensor:
        return sobol(512, self.U.shape[1]).to(self.U)

    def _process(self, contest: Contest, name: str) -> Process:
        estimate = self._estimate(contest, name)
        return process_of(self.families[name], estimate, self.degree, self.U, self.y, self.noise)

    def _estimate(self, contest: Contest, name: str) -> Estimate:
        family, entry, rows = self.families[name], contest["entries"][name], self.y.isfinite()
        theta = self.U.new_tensor(entry["x"][: len(family.parameters)])
        return replace(
            self.scaling,
            kernel=name,
            theta=family.settle(theta, self.U[rows]).tolist(),
            variance=entry["variance"],
            flexibility=entry["freedom"] / int(rows.sum()),
            noise=math.exp(entry["x"][-1]) if self.noise is None else 0.0,
            contest=contest,
        )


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
