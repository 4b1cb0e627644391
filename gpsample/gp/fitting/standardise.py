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
from gpsample.gp.fitting.screening.repeats import find_own_repeats, find_repeats
from gpsample.gp.fitting.targets import Probes, Targets, own_points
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
    points = sobol(_PROBES, U.shape[-1])
    if space is not None:
        with suppress(InputError, ExhaustedError), warnings.catch_warnings(action="ignore"):
            points = space.encode(space.sample(_PROBES))
    return points.to(U).clamp(*U.aminmax(dim=-2, keepdim=True))


def probes_at(points: Tensor, degree: int, scalings: Sequence[Estimate]) -> Probes:
    """With each response's terms of the trend, laid out as `standardise` does."""
    return Probes(points, _laid_out(trend_basis(points, degree), [s.terms for s in scalings]))


def _laid_out(basis: Tensor, terms: Sequence[Sequence[int]]) -> Tensor:
    """`b x n x p`: each response's terms of the basis, and then columns of zeros."""
    p = basis.shape[-1]
    order = torch.tensor([[*own, *[p] * (p - len(own))] for own in terms], device=basis.device)
    whole = torch.nn.functional.pad(basis, (0, 1)).expand(len(terms), -1, -1)
    return whole.take_along_dim(order[:, None], dim=-1)


class Standardised(NamedTuple):
    scalings: list[Estimate]  # with no kernel yet
    data: Targets
    informative: list[int]  # the responses that the trend alone does not explain


def standardise(
    U: Tensor, Y: Tensor, degree: int, noise: Tensor | None, wanted: Sequence[int] | None = None
) -> Standardised:
    """`n x b` responses at the points `U`, `n x d` or `b x n x d`.

    `wanted` names the terms of the trend, if not all up to its `degree` are.
    """
    # Counting repeats would shrink the variance and deny any noise.
    repeats = (find_repeats if U.ndim == 2 else find_own_repeats)(U, Y)
    used, basis = (Y.isfinite() & ~repeats.mask).T, trend_basis(U, degree)
    offset, scale, varies = _location_and_scale(Y.T.where(used, torch.nan))
    y = ((Y.T - offset) / scale).where(used, 0)
    offered = list(wanted or range(basis.shape[-1]))
    terms: list[tuple[int, ...]] = [(0,)] * len(used)
    for j, rows in enumerate(used if len(offered) > 1 else ()):
        supported = supported_terms(own_points(basis, j)[rows][:, offered])
        terms[j] = tuple(offered[i] for i in supported)
    F = _laid_out(basis, terms) * used[..., None]
    frame = torch.linalg.qr(F).Q
    frame = frame * F.any(1, keepdim=True)[..., : frame.shape[-1]]
    beyond_trend = y - (frame @ (frame.mT @ y[..., None]))[..., 0]
    informative = (varies & (beyond_trend.abs().amax(1) > 1e-12)).nonzero()[:, 0].tolist()
    scalings = list(map(Estimate, offset[:, 0].tolist(), scale[:, 0].tolist(), terms))
    if noise is not None and not noise.any() and repeats.is_noisy.any():
        message = "repeated inputs have different responses, so noise is estimated despite noise=0"
        warnings.warn(message, DataWarning, stacklevel=2)
        noise = None
    known = None
    if noise is not None and noise.any():
        known = noise.T / scale**2
    mask = None if used.all() else used.to(U.dtype)
    data = Targets(U, F, y, mask, known, estimate_noise=noise is None)
    return Standardised(scalings, data, informative)


def _location_and_scale(values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Of each row, less its NaN: the median and the standard deviation, `b x 1`, and whether it
    varies. One that does not takes its size as its scale."""
    offset = values.nanmedian(1, keepdim=True).values
    size = values.abs().nan_to_num().amax(1, keepdim=True)
    size = size.where(size > 0, 1)
    small = (values - offset) / size  # whose squares neither overflow nor vanish
    squares = (small - small.nanmean(1, keepdim=True)).square().nansum(1, keepdim=True)
    deviation = (squares / (values.isfinite().sum(1, keepdim=True) - 1).clamp_min(1)).sqrt()
    varies = deviation > 4e-16
    return offset, size * deviation.where(varies, 1), varies[:, 0]
