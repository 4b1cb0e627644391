"""Checks that the engine's processes stand for a GPyTorch or BoTorch model."""

import warnings
from collections.abc import Sequence
from typing import Any

import torch
from gpytorch import settings
from torch import Tensor

from gpsample.errors import InputError
from gpsample.gp.engine.process import Process, user_variance
from gpsample.gp.kriging.posterior import moments
from gpsample.space.space import Space

_PROBES = 6


def require_pointwise_transform(model: Any, X: Tensor) -> None:
    """Refuse a model, in eval mode, that would move its inputs `X` elsewhere to predict."""
    transform = getattr(model, "input_transform", None)
    if transform is None:
        return
    steps = transform.values() if isinstance(transform, torch.nn.ModuleDict) else [transform]
    names = ", ".join(type(step).__name__ for step in steps)
    if transform.is_one_to_many and not transform.transform_on_train:
        raise InputError(
            f"expected an input transform that maps one point to one, got {names}; "
            "score a model without it"
        )
    trained, asked = model.train_inputs[0], model.transform_inputs(X)
    asked = asked.unsqueeze(-3) if asked.ndim < trained.ndim else asked  # for each output
    if trained.shape[-2:] != asked.shape[-2:] or not torch.allclose(trained, asked, atol=1e-9):
        raise InputError(
            f"the input transform ({names}) treats training and test points differently; "
            "expected transform_on_train and transform_on_eval to agree"
        )


@torch.no_grad()
def require_same_posterior(
    model: Any, X: Tensor, space: Space, processes: Sequence[Process], members: Sequence[int | None]
) -> None:
    """Refuse a model whose own posterior, among its inputs `X`, is not that of `processes`."""
    points = _probes(X)
    means, variances = _own_moments(model, points, len(X))
    if members[0] is not None:  # of a batch, each output's members in turn
        means, variances = (
            v[list(members)].permute(1, 2, 0).flatten(1) for v in (means, variances)
        )
    name, shape = type(model).__name__, (len(points), len(processes))
    if means.shape != shape:
        raise InputError(
            f"expected a posterior of shape {shape}, but the {name} gives {tuple(means.shape)}"
        )
    U = space.encode(points)
    for process, own_mean, own_variance in zip(processes, means.T, variances.T, strict=True):
        mean, variance = moments(process, U, joint=False)
        # The slack covers GPyTorch's jitter and least variance, and the engine's nugget.
        floor = 1e-6 * user_variance(process.prior) * process.prior.diagonal(U)
        mean_slack = 1e-3 * process.prior.scale + 0.05 * variance.sqrt() + 1e-12 * mean.abs()
        variance_slack = 0.01 * variance + floor + settings.min_variance.value(U.dtype)
        for moment, gap, slack in [
            ("mean", mean - own_mean, mean_slack),
            ("variance", variance - own_variance, variance_slack),
        ]:
            if not (gap.abs() <= slack).all():
                raise InputError(
                    f"the {name}'s posterior {moment} is {gap.abs().max():.3g} away from that of "
                    "an exact GP with its mean, kernel, noise and data, so it cannot be scored"
                )


def _probes(X: Tensor) -> Tensor:
    """Some rows of `X`, and points between rows. Columns of whole numbers stay whole."""
    rows = torch.linspace(0, len(X) - 1, _PROBES, device=X.device).long()
    start, end = X[rows], X[(rows + 1) % len(X)]
    whole = X.eq(X.round()).all(0)
    return torch.cat([start[:2], start.where(whole, start.lerp(end, 0.381966))])


def _own_moments(model: Any, points: Tensor, n: int) -> tuple[Tensor, Tensor]:
    """The model's mean and variance, by exact solves: each `N x m`."""
    exact = settings.fast_computations(False, False, False)
    with exact, settings.max_cholesky_size(n + 1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if hasattr(model, "posterior"):
            posterior = model.posterior(points)
            return posterior.mean, posterior.variance
        normal = model(points)
        return normal.mean[..., None], normal.variance[..., None]
