"""Further models on a process's samples, for the criteria that need them."""

from collections.abc import Callable, Hashable

import torch
from torch import Tensor

from gpsample.gp.engine.geometry import squared_distances
from gpsample.gp.engine.mixture import Posterior
from gpsample.gp.engine.process import Prior, Process
from gpsample.gp.fitting.prior import KrigingPrior
from gpsample.gp.fitting.specification import Specification
from gpsample.gp.kernels.catalogue import families_for
from gpsample.gp.kernels.stationary import Radial, scaled


def follower(
    observed: Posterior,
    process: Posterior,
    kernel: str,
    target: Callable[[Posterior], Tensor] = lambda process: process.y,
    variant: Hashable = None,
    inputs: Callable[[Posterior], Tensor] = lambda process: process.X,
) -> Process:
    """An ordinary kriging of `target` on the samples of `process`, which extends `observed`.

    It is fitted when the leading model is, follows it by appending in between, and interpolates
    unless the leader is noisy. `variant` tells apart the uses of one kernel and target, and
    `inputs` gives the samples' coordinates, if they are not the leader's.
    """
    root, key = observed.root, (kernel, target.__name__, inputs.__name__, variant)
    if key not in root.memo:
        X, y = inputs(root), target(root)[:, None]
        noise = None if root.lead.noise.max() > 1e-6 else torch.zeros_like(y)
        (fit,) = Specification(families_for(kernel, X.shape[1])).fit(X, y, noise)
        root.memo[key] = (), fit.process
    done, model = root.memo[key]
    if observed.updates[: len(done)] != done:
        model = root.memo[key][1].root
    for leader in (observed, process):
        X, y = inputs(leader), (target(leader) - model.prior.offset) / model.prior.scale
        for i in range(len(model), len(leader)):
            model = model.append(X[i], y[i])
        if leader is observed and len(model.root) == len(root):
            root.memo[key] = observed.updates, model
    return model


def stretched_correlation(prior: Prior, A: Tensor, B: Tensor, stretch: Tensor) -> Tensor:
    """The correlation of `B[j]` with `A[i]` moved to `stretch[i, j]` times its distance."""
    if isinstance(prior, KrigingPrior) and type(prior.family) is Radial and not prior.doubt:
        squares = squared_distances(scaled(prior.theta, A), scaled(prior.theta, B))
        return prior.family.profile.value(squares.mul_(stretch).mul_(stretch))
    columns, size = [], max(1, len(B) // B.shape[1])  # so that no block outgrows the result
    for centres, factors in zip(B[:, None].split(size), stretch.T.split(size), strict=True):
        moved = centres + factors[..., None] * (A - centres)
        sizes = prior.diagonal(moved) * prior.diagonal(centres)
        columns.append(prior.matrix(moved, centres)[..., 0] / sizes.sqrt())
    return torch.cat(columns).T
