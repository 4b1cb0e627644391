"""What the fitter needs of a parametric kernel."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from gpsample.gp.engine.features import Features


class Parameter(NamedTuple):
    """One hyperparameter: a normal prior, hard limits, and its role in choosing starts."""

    centre: float
    spread: float
    low: float
    high: float
    is_length: bool = False
    group: str = ""  # parameters of one group have their spread scaled as the data demand


# Maps G (b x n x n, symmetric) and a (b x n x 1) to sum(G * dK) for each parameter (b x p)
# and, where that is cheap, to dK a (b x n x p), from which the fitter estimates curvature.
Pullback: TypeAlias = Callable[[Tensor, Tensor], tuple[Tensor, Tensor | None]]


class Family(ABC):
    """A kernel on the unit cube, up to its variance. `theta` is `p`, or `b x p` for a batch."""

    parameters: list[Parameter]
    parent: str | None = None  # the radial kernel whose fit it starts from, by `extend`
    hand_derived = True  # whether `linearise` does without autograd
    iterations = 60  # the most that one descent takes
    needs_many_levels = False  # whether it can take any shape between an input's values
    is_local = False  # whether it adds a feature that a radial kernel would take for noise
    racers = 1  # how many of the starts from `extend` are descended from

    @abstractmethod
    def matrix(self, theta: Tensor, A: Tensor, B: Tensor) -> Tensor:
        """`k(A[i], B[j])`, `... x a x b`, differentiable."""

    def diagonal(self, theta: Tensor, A: Tensor) -> Tensor:
        """`k(A[i], A[i])`, `... x a`."""
        return A.new_ones(A.shape[:-1])

    def features(self, theta: Tensor, X: Tensor) -> Features:
        """What `pairwise` and `pointwise` need of these points."""
        return (X,)

    def pairwise(self, theta: Tensor, a: Features, b: Features) -> Tensor:
        """`matrix`, from the points' features."""
        return self.matrix(theta, a[0], b[0])

    def pointwise(self, theta: Tensor, a: Features) -> Tensor:
        """`diagonal`, from the points' features."""
        return self.diagonal(theta, a[0])

    @abstractmethod
    def linearise(self, theta: Tensor, X: Tensor) -> tuple[Tensor, Pullback]:
        """`k(X, X)`, `b x n x n`, which the caller must not change, and its pullback."""

    def penalty(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Minus the log of any prior beyond `parameters` (`b`), and its gradient (`b x p`)."""
        return np.zeros(len(theta)), np.zeros_like(theta)

    def extend(self, plain: np.ndarray, X: Tensor, y: np.ndarray) -> np.ndarray:
        """Starts, `s x p`, from a radial kernel's `d` log lengths on the responses `y` at `X`."""
        return np.r_[plain, [p.centre for p in self.parameters[len(plain) :]]][None]

    def loosened(self, theta: np.ndarray) -> np.ndarray:
        """Starts, `b x s x p`, from the `b x 1 x p` optima on fewer runs."""
        return theta

    def for_prediction(self, theta: Tensor, X: Tensor) -> Tensor:
        """The parameters to predict with, given those fitted on `X`. It may append some."""
        return theta

    def with_gap(
        self, theta: Tensor, X: Tensor, alpha: Callable[[], Tensor], variance: float
    ) -> Tensor:
        """The same, with variance where the runs `X` leave the place of a jump open.

        `alpha` gives their weights in the mean of a process that has this `variance`.
        """
        return theta

    def gap_variance(self, theta: Tensor, A: Tensor) -> Tensor:
        """That part of `diagonal`."""
        return A.new_zeros(A.shape[:-1])

    def rough_sums(self, a: Features, b: Features, weights: Tensor) -> tuple[Tensor, Tensor] | None:
        """`pairwise(a, b) @ weights` and a bound on its error, if there is a quick way to both."""
        return None

    def lengths(self, theta: Tensor) -> Tensor:
        """The correlation lengths in `theta`."""
        return theta[[i for i, p in enumerate(self.parameters) if p.is_length]].exp()


class Featured(Family):
    """A family that is written in terms of its `features`."""

    @abstractmethod
    def pairwise(self, theta: Tensor, a: Features, b: Features) -> Tensor: ...

    def pointwise(self, theta: Tensor, a: Features) -> Tensor:
        return a[0].new_ones(a[0].shape[:-1])

    def matrix(self, theta: Tensor, A: Tensor, B: Tensor) -> Tensor:
        a = self.features(theta, A)
        return self.pairwise(theta, a, a if B is A else self.features(theta, B))

    def diagonal(self, theta: Tensor, A: Tensor) -> Tensor:
        return self.pointwise(theta, self.features(theta, A))


def contract(derivatives: Iterable[Tensor], G: Tensor, a: Tensor) -> tuple[Tensor, Tensor]:
    """The pullback of explicit derivative matrices, holding one at a time."""
    pairs = [((G * dK).sum((-2, -1)), dK @ a) for dK in derivatives]
    return torch.stack([g for g, _ in pairs], dim=-1), torch.cat([v for _, v in pairs], dim=-1)


def amplitude_pullback(K: Tensor, rates: Tensor, G: Tensor, a: Tensor) -> tuple[Tensor, Tensor]:
    """The pullback for parameters that change each point's log amplitude at `n x p` rates."""
    gradient = 2 * (rates * (G * K).sum(-1, keepdim=True)).sum(-2)
    return gradient, rates * (K @ a) + K @ (rates * a)
