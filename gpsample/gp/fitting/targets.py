"""The data that a search fits, and the place where work on them is done."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from gpsample._support.memory import chunk_entries
from gpsample._support.tensors import CPU
from gpsample.gp.engine.factor import LARGEST_NUGGET, smallest_nugget
from gpsample.gp.kernels.family import Parameter

_HOST_ROWS = 300  # up to which a search is all small operations, and would starve a GPU
_HOST_ENTRIES = 4 * _HOST_ROWS**2  # the same, for all the matrices of a batch


class Probes(NamedTuple):
    """`P` points that stand for the domain."""

    X: Tensor  # P x d, or b x P x d
    F: Tensor  # b x P x p: the trend's basis there


@dataclass(frozen=True)
class Targets:
    """`b` standardised responses: outputs, folds or separate problems. They are on the host."""

    X: Tensor  # n x d if they share their points, else b x n x d
    F: Tensor  # b x n x p: the trend's basis, zero in unused rows and columns
    y: Tensor  # b x n, zero in unused rows
    used: Tensor | None  # b x n of 0 and 1; None if every row is used
    noise: Tensor | None  # b x n known variances; None unless given and positive
    estimate_noise: bool
    noise_profile: Tensor | None = None  # b x n: how an estimated noise varies; None if it is even
    probes: Probes | None = None  # if the fits are to be averaged
    longest: float = math.inf  # a limit on the kernel's lengths
    device: torch.device = CPU  # for work that is large enough

    @property
    def rows(self) -> int:
        return self.y.shape[1]

    @property
    def width(self) -> int:
        return self.X.shape[-1]

    @property
    def parameters(self) -> list[Parameter]:
        """What follows the kernel's parameters: the log noise ratio, or the log variance."""
        if self.estimate_noise:
            # The prior leans on the floor, so noise must earn a few nats to be believed.
            floor = math.log(1e-16)
            return [Parameter(floor, 12.0, floor, math.log(100))]
        return [] if self.noise is None else [Parameter(0.0, 10.0, -20.0, 25.0)]

    def take(self, problems: Tensor) -> Self:
        """These responses alone."""
        return self._changed(lambda values: values[problems], lambda X: own_points(X, problems))

    def on_host(self) -> Self:
        """From data that were built on a device, which then does the large work."""
        return replace(self._changed(Tensor.cpu, Tensor.cpu), device=self.y.device)

    def in_inputs(self, inputs: Sequence[int]) -> Self:
        """As a kernel that sees only these takes them."""
        return replace(self, X=self.X[..., list(inputs)], probes=None)

    def subset(self, size: int) -> Self | None:
        """`size` random rows; None if that would save little, or leave a response too few."""
        n = self.rows
        if n <= 1.5 * size or (self.used is not None and self.used.sum(1).min() <= n / 2):
            return None
        rows = torch.from_numpy(np.random.default_rng(0).permutation(n)[:size])
        return replace(self, probes=None)._changed(lambda v: v[:, rows], lambda X: X[..., rows, :])

    def evaluate(
        self,
        function: Callable[[Tensor, Self, float], Tensor],
        x: np.ndarray,
        problems: np.ndarray,
        size: int,
        nugget: float = 0.0,
    ) -> np.ndarray:
        """`function(x, data, nugget)` for each row of `x` and the response that `problems` names.

        Its matrices have `size` rows. A row of its result starts with NaN if the nugget was too
        small, and is then tried with ten times as much. The host waits for the device only once.
        """
        data, nugget = self._placed, nugget or smallest_nugget(self.rows)
        given = torch.from_numpy(np.column_stack([x, problems])).to(data.y.device)
        results = []
        for chunk in given.split(max(1, chunk_entries(data.y.device) // size**2)):
            is_whole = len(chunk) == len(data.y) == 1
            own = data if is_whole else data.take(chunk[:, -1].long())
            results.append(function(chunk[:, :-1], own, nugget))
        found = torch.cat(results).cpu().numpy()
        if nugget < LARGEST_NUGGET and (failed := np.isnan(found[:, 0])).any():
            found[failed] = self.evaluate(function, x[failed], problems[failed], size, 10 * nugget)
        return found

    @cached_property
    def _placed(self) -> Self:
        if self.rows <= _HOST_ROWS and self.y.numel() * self.rows <= _HOST_ENTRIES:
            return self
        return self._changed(*[lambda values: values.to(self.device)] * 2)

    def _changed(
        self, by_response: Callable[[Tensor], Tensor], points: Callable[[Tensor], Tensor]
    ) -> Self:
        optional = self.used, self.noise, self.noise_profile
        used, noise, profile = (None if part is None else by_response(part) for part in optional)
        probes = self.probes and Probes(points(self.probes.X), by_response(self.probes.F))
        X, F, y = points(self.X), by_response(self.F), by_response(self.y)
        rest = self.estimate_noise, profile, probes, self.longest, self.device
        return type(self)(X, F, y, used, noise, *rest)


def own_points(X: Tensor, problems: Tensor | int) -> Tensor:
    """Those of these responses, where `X` is as in `Targets`."""
    return X if X.ndim == 2 else X[problems]
