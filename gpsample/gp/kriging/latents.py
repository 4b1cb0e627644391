"""The responses that a model fits in its outputs' place: numbers, logs and curves' components."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from gpsample._support import limits
from gpsample._support.memory import map_rows
from gpsample.errors import InputError
from gpsample.gp.engine.mixture import Posterior
from gpsample.gp.engine.process import user_variance
from gpsample.gp.fitting.calibration import squared_errors
from gpsample.gp.fitting.estimate import Estimate
from gpsample.gp.fitting.prior import KrigingPrior
from gpsample.gp.fitting.specification import Fit, Specification
from gpsample.gp.fitting.standardise import Response
from gpsample.gp.kriging.posterior import noise_of, typical_noise, user_mean
from gpsample.outputs.coding import Coding
from gpsample.outputs.declarations import Curve, Outputs

_MOST_APART = 64  # undeclared outputs that `kernel="auto"` fits one by one
_LEADING = 12  # components of a basis that may take flexible kernels
_GUIDING = 3  # components of a basis that criteria score


class Guide(NamedTuple):
    """A latent that criteria score, and its weight within the `outputs` that it serves."""

    latent: int
    outputs: slice
    weight: float


def learnt_coding(outputs: Outputs, Y: Tensor, specification: Specification) -> Coding:
    """That of a new fit."""
    if outputs.declarations is None:
        shared = len(outputs) > (_MOST_APART if specification.automatic else limits.OUTPUTS)
        return Coding.learn(outputs, Y, {0: None} if shared else {})
    curves = (j for j, kind in enumerate(outputs.kinds) if isinstance(kind, Curve))
    return Coding.learn(outputs, Y, dict.fromkeys(curves))


def coding_of(estimates: Sequence[Estimate], outputs: Outputs, Y: Tensor) -> Coding:
    """That of the fit to `Y` which gave these estimates."""
    return Coding.learn(outputs, Y, Counter(e.basis for e in estimates if e.basis is not None))


def fit(
    specification: Specification,
    coding: Coding,
    U: Tensor,
    Z: Tensor,
    noise: Tensor | None,
    previous: Sequence[Estimate],
) -> list[Fit]:
    """Fit the latents `Z`, `n x k`, in batches.

    A rare curve looks like a wrong value in its higher components, so those are not screened.
    """

    def batch(kind: Specification, start: int, stop: int, earlier: Sequence[Estimate]) -> list[Fit]:
        if start >= stop:
            return []
        known = None if noise is None else noise[:, start:stop]
        return kind.fit(U, Z[:, start:stop], known, earlier)

    numbers = [estimate for estimate in previous if estimate.basis is None]
    fits = batch(specification, 0, coding.scalars, numbers * (len(numbers) == coding.scalars))
    leading = replace(specification, screened=False)
    for key in coding.bases:
        first, last = (at := coding.part_of(key).latents).start, at.stop
        own = [estimate for estimate in previous if estimate.basis == key]
        own += own[-1:] * (last - first - len(own))
        split = min(first + _LEADING, last)
        found = batch(leading, first, split, own[: split - first])
        found += batch(leading.stationary, split, last, own[split - first : last - first])
        fits += [replace(one, estimate=replace(one.estimate, basis=key)) for one in found]
    return fits


def responses(U: Tensor, Z: Tensor, noise: Tensor | None) -> list[Response]:
    return [Response(U, z, None if noise is None else noise[:, j]) for j, z in enumerate(Z.T)]


def relabelled(estimates: Sequence[Estimate], coding: Coding) -> list[Estimate]:
    """Estimates of another coding's latents, as those of this one."""
    keys = [None] * coding.scalars + [k for k, b in coding.bases.items() for _ in range(b.size)]
    return [replace(estimate, basis=key) for estimate, key in zip(estimates, keys, strict=True)]


def appended(
    processes: Sequence[Posterior], U: Tensor, Z: Tensor, noise: Tensor | None
) -> list[Posterior]:
    """The processes with further runs, whose variances are `noise` if that is known."""
    grown = []
    for j, process in enumerate(processes):
        prior = process.prior
        y = (Z[:, j] - prior.offset) / prior.scale
        for (i,) in y.isfinite().nonzero().tolist():
            variance = None if noise is None else noise[i, j] / prior.scale / prior.scale
            process = process.append(U[i], y[i], variance)
        grown.append(process)
    return grown


def thinned(processes: Sequence[Posterior], seen: Tensor, keep: Tensor) -> list[Posterior]:
    """The processes with only the runs to `keep`. Each has `seen` some of the `n`."""
    shrunk = []
    for j, process in enumerate(processes):
        if seen[keep, j].sum() < len(process.lead.beta):
            raise InputError(f"too few rows of output {j} would remain to estimate its trend")
        for (i,) in reversed((~keep[seen[:, j]]).nonzero().tolist()):
            process = process.remove(i)
        shrunk.append(process)
    return shrunk


def unpredictable(process: Posterior, estimate: Estimate, U: Tensor, noisy: bool = False) -> Tensor:
    """The variance at `... x d` points that the process leaves out; if `noisy`, of a new run.

    A curve holds all that its components' fits take for noise, and a number may hold some.
    """
    is_component = estimate.basis is not None and estimate.members[0].noise > 0
    share = 1.0 if is_component else estimate.roughness + noisy
    return share * noise_of(process, U) if share else U.new_zeros(U.shape[:-1])


def expected_errors(
    processes: Sequence[Posterior], estimates: Sequence[Estimate], U: Tensor
) -> tuple[Tensor, Tensor]:
    """At `N` points, the latents' means and their expected squared errors, each `N x k`."""
    squares = [
        map_rows(partial(squared_errors, p, estimate=e), U, len(p), U.device)
        + unpredictable(p, e, U)
        for p, e in zip(processes, estimates, strict=True)
    ]
    means = torch.stack([user_mean(process, U) for process in processes], dim=1)
    return means, torch.stack(squares, dim=1)


def guides(coding: Coding, estimates: Sequence[Estimate]) -> list[Guide]:
    """Each number, and those components of each basis that leave the most error."""
    found = []
    for part in coding.parts:
        own = range(part.latents.start, part.latents.stop)
        errors = {i: _squared_error(estimates[i]) for i in own}
        chosen = sorted(own, key=errors.__getitem__, reverse=True)[:_GUIDING]
        # Scores are standardised, so a component counts by its share of the curve's variance.
        total = sum((estimates[i].scale / estimates[own[0]].scale) ** 2 for i in own)
        stand_in = (sum(errors.values()) or 1) / (sum(errors[i] for i in chosen) or 1)
        for i in chosen:
            share = (estimates[i].scale / estimates[own[0]].scale) ** 2 / total
            found.append(Guide(i, part.outputs, share * stand_in))
    return found


def _squared_error(estimate: Estimate) -> float:
    fit = estimate.comparison.fits.get(estimate.members[0].kernel)
    return fit.loo.squared_error * estimate.scale**2 if fit and estimate.basis is not None else 0.0


def summary(estimate: Estimate, process: Posterior) -> dict[str, Any]:
    """An entry of `Kriging.hyperparameters`."""
    lead, prior = estimate.members[0], cast(KrigingPrior, process.prior)
    return {
        "kernel": lead.kernel,
        "shares": {member.kernel: member.share for member in estimate.members},
        "lengths": prior.family.lengths(prior.theta),
        "variance": user_variance(process.prior),
        "noise": typical_noise(process),
        "nugget": process.lead.factor.nugget,
    }
