"""A fitted model's mean as a plain torch module."""

import copy
from collections.abc import Callable, Sequence
from typing import Self

import torch
from torch import Tensor

from gpsample.errors import InputError
from gpsample.gp.engine.mixture import Posterior, weighted_sum
from gpsample.gp.engine.process import Process
from gpsample.gp.engine.trend import trend_basis
from gpsample.gp.fitting.prior import KrigingPrior
from gpsample.outputs.coding import Coding, joined
from gpsample.space.space import Space


class _Member(torch.nn.Module):
    samples: Tensor
    theta: Tensor
    alpha: Tensor
    beta: Tensor
    gamma: Tensor

    def __init__(self, process: Process) -> None:
        super().__init__()
        prior = process.prior
        assert isinstance(prior, KrigingPrior)
        self._family, self._degree, self._terms = prior.family, prior.degree, prior.terms
        self._doubt = copy.deepcopy(prior.doubt)
        state = {
            "samples": process.X,
            "theta": prior.theta,
            "alpha": process.alpha,
            "beta": process.beta,
        }
        if prior.doubt is not None:  # runs added since the fit may have reached its features
            state["gamma"] = process.alpha @ prior.doubt(process.X) / prior.variance
        for name, value in state.items():
            self.register_buffer(name, value.detach().clone())

    def forward(self, U: Tensor) -> Tensor:
        residual = self._family.matrix(self.theta, U, self.samples) @ self.alpha
        trend = trend_basis(U, self._degree, self._terms) @ self.beta
        doubted = 0 if self._doubt is None else self._doubt(U) @ self.gamma
        return trend + residual + doubted


class _Output(_Member):
    """The lead's buffers are its own, under the names that saved state dicts have."""

    def __init__(self, process: Posterior) -> None:
        super().__init__(process.lead)
        self._offset, self._scale = process.prior.offset, process.prior.scale
        self._shares = process.shares
        self.others = torch.nn.ModuleList(map(_Member, process.members[1:]))

    def forward(self, U: Tensor) -> Tensor:
        means = [super().forward(U), *(member(U) for member in self.others)]
        return self._offset + self._scale * weighted_sum(self._shares, means)


class _Aided(torch.nn.Module):
    """A mean that rests on gradients or a coarser level. It is computed where it was fitted."""

    def __init__(self, process: Posterior) -> None:
        super().__init__()
        self._process = process
        process.mean(process.X)  # which works out its weights before any export

    def forward(self, U: Tensor) -> Tensor:
        mean, prior = self._process.mean(U.to(self._process.X.device)), self._process.prior
        return (prior.offset + prior.scale * mean).to(U.device)


class Surrogate(torch.nn.Module):
    """Maps `... x d` inputs to `... x m` means, in the user's units and the inputs' dtype.

    It has no parameters, holds O(n d) numbers, and is differentiable. It computes in float64
    whatever the network around it is cast to, as kriging weights cancel to many digits.
    """

    def __init__(self, space: Space, processes: Sequence[Posterior], coding: Coding) -> None:
        super().__init__()
        self._space = Space.from_description(space.describe())
        self.outputs = torch.nn.ModuleList(
            _Output(p) if isinstance(p.prior, KrigingPrior) else _Aided(p) for p in processes
        )
        parts = () if coding.is_plain else coding.parts
        self.codes = torch.nn.ModuleList(copy.deepcopy(part.code) for part in parts)
        self._latents, self._width = [part.latents for part in parts], coding.outputs.width

    def forward(self, X: Tensor) -> Tensor:
        if X.shape[-1] != len(self._space):
            raise InputError(f"X must have shape ... x {len(self._space)}, got {tuple(X.shape)}")
        U = self._space.encode(X.reshape(-1, X.shape[-1]))
        means = torch.stack([output(U) for output in self.outputs], dim=-1)
        if self._latents:
            means = joined(c(means[:, at]) for c, at in zip(self.codes, self._latents, strict=True))
        means = means.reshape(*X.shape[:-1], self._width)
        return means.to(X.dtype) if X.is_floating_point() else means

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        return super()._apply(lambda value: value.to(fn(value).device), recurse)
