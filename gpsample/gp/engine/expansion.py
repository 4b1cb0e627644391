"""A prior's kernel with fixed samples, times fixed weights, as a function of the point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from torch import Tensor

from gpsample.gp.engine.features import Features

Function: TypeAlias = Callable[[Tensor], Tensor]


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
