"""A prior's kernel with fixed samples, times fixed weights, as a function of the point."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, TypeAlias, TypeVar

from torch import Tensor
from torch.compiler import is_dynamo_compiling

from gpsample.gp.engine.features import Features

Function: TypeAlias = Callable[[Tensor], Tensor]
T = TypeVar("T")

_SHARED: ContextVar[dict | None] = ContextVar("shared", default=None)


@contextmanager
def sharing() -> Iterator[dict]:
    """One evaluation, within which `once` remembers. A nested one is part of the outer."""
    if is_dynamo_compiling():  # which cannot follow a context variable
        yield {}
        return
    known = _SHARED.get()
    token = _SHARED.set(known := {} if known is None else known)
    try:
        yield known
    finally:
        _SHARED.reset(token)


def once(function: Callable[..., T]) -> Callable[..., T]:
    """Makes a function run once in an evaluation for the same objects as arguments.

    Each member of a level asks the level below the same, which would multiply the work.
    """

    @wraps(function)
    def remembering(*arguments: Any) -> T:
        with sharing() as known:
            if (key := (function, *map(id, arguments))) not in known:
                known[key] = function(*arguments), arguments  # held, so that no id is reused
            return known[key][0]

    return remembering


def kernel_sum(
    kernel: Callable[[Tensor, Tensor], Tensor], samples: Tensor, weights: Tensor, U: Any
) -> Tensor:
    """`kernel(U, samples) @ weights`. A point that is being traced makes the sum itself."""
    if isinstance(U, Tensor):
        return kernel(U, samples) @ weights
    return U.kernel_sum(kernel, samples, weights)


@dataclass(frozen=True)
class Expansion:
    """The sum of its terms."""

    terms: Sequence[Function]

    def __call__(self, U: Tensor) -> Tensor:
        with sharing():
            first, *rest = (term(U) for term in self.terms)
        return sum(rest, first)


def expansion_of(
    prior: Any, samples: Tensor, weights: Tensor, features: Features | None = None
) -> Function:
    """`prior.matrix(U, samples) @ weights`, given the samples' `features` if they are known.

    A prior that holds a solve has a cheaper way.
    """
    if hasattr(prior, "expansion"):
        return prior.expansion(samples, weights)
    return partial(kernel_sum, partial(_kernel, prior, samples, features), samples, weights)


def _kernel(prior: Any, samples: Tensor, features: Features | None, A: Any, B: Any) -> Tensor:
    is_known = features is not None and B is samples  # a tracer passes symbols in their place
    return prior.pairwise(prior.features(A), features if is_known else prior.features(B))
