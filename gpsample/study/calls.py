"""How a simulator is called with a run's point, and how its gradients are taken."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from gpsample.errors import DataWarning, InputError
from gpsample.record.fidelities import FIDELITY
from gpsample.record.ledger import Run
from gpsample.simulators.command import Command
from gpsample.study.settings import Settings


class Call(NamedTuple):
    f: Callable[..., Any]
    arguments: tuple
    keywords: dict[str, Any]


def call_for(
    f: Callable[..., Any],
    runs: Sequence[Run],
    settings: Settings,
    *,
    vectorized: bool,
    autograd: bool,
) -> Call:
    """For one run; if `vectorized`, for several of one level."""
    space, X = settings.space, settings.run_rows([run.x for run in runs])
    inputs = settings.run_space.to_dicts(X[:1])[0]
    if isinstance(f, Command):
        return Call(f, (runs[0].id, inputs), {})
    level = {FIDELITY: inputs[FIDELITY]} if settings.fidelities else {}
    if space.named and not vectorized:
        return Call(Autograd(f, space.names) if autograd else f, (), inputs)
    if choices := space.ambiguous_choices:
        warnings.warn(
            f"the simulator gets the index, not the option, of {', '.join(choices)}; to get "
            "the options, name the inputs and take them as keywords, without vectorized",
            DataWarning,
            stacklevel=3,
        )
    X = space.remember(X[:, : len(space)].contiguous())
    if autograd:
        return Call(Autograd(f, space.names), (X if vectorized else X[0],), level)
    return Call(f, (X if vectorized else X[0].cpu().numpy(),), level)


class _NoEscape(TorchFunctionMode):
    """Refuses to make a plain number of a tensor, which would drop a part of the gradient."""

    def __torch_function__(self, f: Any, _: Any, args: tuple = (), kwargs: Any = None) -> Any:
        if getattr(f, "__name__", "") in ("__float__", "item", "tolist") and args[0].requires_grad:
            raise InputError(
                "for autograd, use torch.sin and the like: math.sin, float and item lose the "
                "gradient. Where that is meant, call detach first"
            )
        return f(*args, **kwargs or {})


@dataclass(frozen=True)
class Autograd:
    """A torch function that also returns its gradients. As keywords, it gets reals as tensors."""

    f: Callable[..., Any]
    names: Sequence[str]

    def _watched(self, /, *arguments: Any, **inputs: Any) -> Any:
        with _NoEscape():
            return self.f(*arguments, **inputs)

    @torch.enable_grad()
    def __call__(self, X: Tensor | None = None, /, **inputs: Any) -> tuple[Any, Any]:
        if X is not None:
            x, moved = X.clone().requires_grad_(), np.ones(len(self.names), dtype=bool)
            result = self._watched(x, **inputs)
        else:
            moved = np.array([isinstance(inputs[name], float) for name in self.names])
            values = [inputs[n] if real else 0 for n, real in zip(self.names, moved, strict=True)]
            x = torch.tensor(values, dtype=torch.float64, device="cpu", requires_grad=True)
            result = self._watched(
                **inputs | {self.names[k]: x[k] for k in np.flatnonzero(moved).tolist()}
            )
        if isinstance(result, Mapping):
            parts = list(result.values())
        else:
            is_list = isinstance(result, list | tuple)
            parts = (
                list(result)
                if is_list
                else list(torch.as_tensor(result).reshape(*x.shape[:-1], -1).unbind(-1))
            )
        if not any(getattr(part, "requires_grad", False) for part in parts):
            raise InputError("for autograd, the simulator must compute its result by torch")
        slopes = [np.where(moved, _gradient(part, x), np.nan) for part in parts]
        numbers = [
            torch.as_tensor(part).detach().cpu().numpy().reshape(x.shape[:-1]) for part in parts
        ]
        if isinstance(result, Mapping):
            return dict(zip(result, numbers, strict=True)), dict(zip(result, slopes, strict=True))
        return np.stack(numbers, axis=-1), np.stack(slopes, axis=-2)


def _gradient(y: Any, x: Tensor) -> np.ndarray:
    """Of each row's response by that row. One that torch did not compute has none."""
    if not getattr(y, "requires_grad", False):
        return np.full(x.shape, np.nan)
    return torch.autograd.grad(y.sum(), x, retain_graph=True)[0].cpu().numpy()
