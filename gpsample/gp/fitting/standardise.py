"""Responses as the likelihood takes them: scaled to order 1, and without repeated rows."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from gpsample.designs import sobol
from gpsample.errors import DataWarning, ExhaustedError, InputError
from gpsample.gp.engine.trend import supported_terms, trend_basis
from gpsample.gp.fitting.estimate import Estimate
from gpsample.gp.fitting.likelihood import Probes, Targets
from gpsample.gp.fitting.screening.repeats import find_repeats
from gpsample.space.space import Space

_PROBES = 128


@dataclass(frozen=True)
class Response:
    """`n` responses `y`, NaN where missing, at points `U`, and their variances if known."""

    U: Tensor
    y: Tensor
    noise: Tensor | None


def most_levels(U: Tensor) -> int:
    """The most values that `n` runs give one input, as far as they differ by `1 / 4n` or so."""
    steps = (4 * len(U) * U).round().sort(0).values.diff(dim=0)
    return int(steps.ne(0).sum(0).max()) + 1


def probe_points(U: Tensor, space: Space | None = None) -> Tensor:
    """Points of the `space`, else of the unit cube, that lie within the box around the runs."""
    points = sobol(_PROBES, U.shape[1])
    if space is not None:
        with suppress(InputError, ExhaustedError), warnings.catch_warnings(action="ignore"):
            points = space.encode(space.sample(_PROBES))
    return points.to(U).clamp(*U.aminmax(dim=0))


def probes_at(points: Tensor, degree: int, scalings: Sequence[Estimate]) -> Probes:
    """With each response's terms of the trend, laid out as `standardise` does."""
    basis = trend_basis(points, degree)
    F = basis.new_zeros(len(scalings), *basis.shape)
    for j, scaling in enumerate(scalings):
        F[j, :, : len(scaling.terms)] = basis[:, list(scaling.terms)]
    return Probes(points, F)


class Standardised(NamedTuple):
    scalings: list[Estimate]  # with no kernel yet
    data: Targets
    informative: list[int]  # the responses that the trend alone does not explain


def standardise(
    U: Tensor, Y: Tensor, degree: int, noise: Tensor | None, wanted: Sequence[int] | None = None
) -> Standardised:
    """`wanted` names the terms of the trend, if not all up to its `degree` are."""
    repeats = find_repeats(U, Y)  # counting them would shrink the variance and deny any noise
    used, basis = (Y.isfinite() & ~repeats.mask).T, trend_basis(U, degree)
    F, y = basis.new_zeros(len(used), *basis.shape), torch.zeros_like(Y.T)
    scalings, informative = [], []
    for j, rows in enumerate(used):
        offered = list(wanted or range(basis.shape[1]))
        values, terms = (
            Y[rows, j],
            tuple(offered[i] for i in supported_terms(basis[rows][:, offered])),
        )
        offset = values.median().item()
        size = values.abs().max().item() or 1.0
        scale = size * ((values - offset) / size).std(correction=int(len(values) > 1)).item()
        varies = scale > 4e-16 * size
        scalings.append(Estimate(offset, scale if varies else size, terms))
        F[j, :, : len(terms)] = basis[:, list(terms)] * rows[:, None]
        y[j, rows] = (values - offset) / scalings[j].scale
        frame = torch.linalg.qr(F[j, :, : len(terms)]).Q
        beyond_trend = y[j] - frame @ (frame.T @ y[j])
        if varies and beyond_trend.abs().max() > 1e-12:
            informative.append(j)
    if noise is not None and not noise.any() and repeats.is_noisy.any():
        message = "repeated inputs have different responses, so noise is estimated despite noise=0"
        warnings.warn(message, DataWarning, stacklevel=2)
        noise = None
    known = None
    if noise is not None and noise.any():
        known = noise.T / Y.new_tensor([scaling.scale for scaling in scalings])[:, None] ** 2
    mask = None if used.all() else used.to(U.dtype)
    data = Targets(U, F, y, mask, known, estimate_noise=noise is None)
    return Standardised(scalings, data, informative)
