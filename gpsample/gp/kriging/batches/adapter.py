"""A batch of exact GPs, reduced to the engine's stacks."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch
from botorch.utils.transforms import is_ensemble
from torch import Tensor

from gpsample.gp.engine.features import Features
from gpsample.gp.engine.mixture import Posterior
from gpsample.gp.engine.stack import Part, Scaling, Stack
from gpsample.gp.kriging import adapter
from gpsample.gp.kriging.batches.model import KrigingBatch
from gpsample.space.space import Space, SpaceLike


class Batch(NamedTuple):
    """`b` problems, both as one stack for each output and one by one."""

    space: Space
    stacks: list[Stack]
    problem: Callable[[int], tuple[Any, list[Posterior]]]  # its model, and its processes


class _ModulesPrior:
    """A `StackedPrior` that calls a batched model's own `forward`, for one output."""

    def __init__(self, model: Any, space: Space, output: int) -> None:
        self._model, self._space = model, space
        self._index = (output,) * (model.num_outputs > 1)
        targets, self.noises, shift, stretch = (
            part[:, output] for part in adapter.training_responses(model)
        )
        self._centre, spread = targets.mean(1, True), targets.std(1, correction=0, keepdim=True)
        self._spread = spread.where(spread > 0, 1)
        self.scaling = Scaling(shift + stretch * self._centre, stretch * self._spread)
        self.variance, self.y = self._spread**-2, (targets - self._centre) / self._spread

    def features(self, A: Tensor) -> Features:
        return (A,)

    def pairwise(self, a: Features, b: Features) -> Tensor:
        (A,), (B,) = a, b
        joint = self._prior(torch.cat([A, B.expand(*A.shape[:-2], -1, -1)], dim=-2))
        block = joint.lazy_covariance_matrix[..., : A.shape[-2], A.shape[-2] :]
        return block.to_dense()[..., *self._index, :, :]

    def pointwise(self, a: Features) -> Tensor:
        return self._prior(a[0]).lazy_covariance_matrix.diagonal()[..., *self._index, :]

    def noise_at(self, A: Tensor) -> Tensor:
        return self.noises.mean(1, keepdim=True).expand(A.shape[:-1])

    def basis(self, A: Tensor) -> Tensor:
        return A[..., :0]

    def mean(self, A: Tensor) -> Tensor:
        return (self._prior(A).mean[..., *self._index, :] - self._centre) / self._spread

    def _prior(self, U: Tensor) -> Any:
        return adapter.module_prior(self._model, self._space.decode(U))


def reduce_batch(model: Any, bounds: SpaceLike | None) -> Batch | None:
    """None, unless `model` is a `KrigingBatch` or a batched BoTorch model of separate problems."""
    if isinstance(model, KrigingBatch):
        return Batch(model.space, model.stacks, partial(_kriging_problem, model))
    if not adapter.member_count(model) or is_ensemble(model):
        return None
    twin = adapter.working_copy(model, batched=True)
    space, X = adapter.shared_space([twin], bounds), adapter.training_inputs(twin)
    U, problems = space.encode(X), torch.arange(len(X), device=X.device)

    problem = partial(_module_problem, twin, space, X)
    problem(0)  # which refuses a model whose posterior is not that of an exact GP
    stacks = []
    for prior in (_ModulesPrior(twin, space, j) for j in range(twin.num_outputs)):
        part = Part(prior, problems, torch.ones_like(prior.variance), prior.noises)
        stacks.append(Stack(prior.scaling, [part], U, prior.y, torch.ones_like(prior.y).bool()))
    return Batch(space, stacks, problem)


def _kriging_problem(batch: KrigingBatch, i: int) -> tuple[Any, list[Posterior]]:
    model = batch[i]
    return model, model.processes


def _module_problem(model: Any, space: Space, X: Tensor, i: int) -> tuple[Any, list[Posterior]]:
    return model, [*adapter.module_processes(model, space, X, [i])]
