"""A prior's kernel with fixed samples, times fixed weights, as a function of the point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from torch import Tensor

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


def expansion_of(prior: Any, samples: Tensor, weights: Tensor) -> Function:
    """`prior.matrix(U, samples) @ weights`. A prior that holds a solve has a cheaper way."""
    if hasattr(prior, "expansion"):
        return prior.expansion(samples, weights)
    return partial(kernel_sum, prior.matrix, samples, weights)
