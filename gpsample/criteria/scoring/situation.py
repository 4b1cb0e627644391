"""What a criterion's formula may read besides the candidates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor

from gpsample.criteria.scoring.candidates import Candidates
from gpsample.gp.engine import geometry
from gpsample.gp.engine.mixture import AnySites, Posterior, weighted_sum


class Progress(NamedTuple):
    """How far a sampling loop has come."""

    step: int = 0  # adaptive picks that have been run
    steps: int | None = None  # adaptive picks planned in all
    surprise: Sequence[Any] | None = None  # of the latest run, for each output; `b x 1` in a batch


def forecast(processes: Sequence[Posterior], U: Tensor) -> Tensor:
    """At `q` points, the means and the nearest samples' leave-one-out errors: `q x 2 x m`."""
    columns = [U.new_zeros(len(U), 2, 0)]
    for p in processes:
        means = (member.mean(U, member.prospect(U)[1]) for member in p.members)
        mean = p.prior.offset + p.prior.scale * weighted_sum(p.shares, means)
        error = p.prior.scale * p.loo_errors[geometry.nearest(U, p.X)]
        columns.append(torch.stack([mean, error], dim=1)[..., None])
    return torch.cat(columns, dim=2)


def surprise(y: Sequence[float], mean: Sequence[float], error: Sequence[float]) -> list[float]:
    """Each output's true error over the one forecast, squared; 1 where that is undefined."""
    ratios = torch.tensor([y, mean, error], dtype=torch.float64, device="cpu")
    return ((ratios[0] - ratios[1]) / ratios[2]).square().nan_to_num(nan=1.0).tolist()


def over_largest(values: Tensor) -> Tensor:
    """What normalises a term with these values: 1 over the largest, or 0 if they all vanish."""
    largest = values.abs().amax(-1, keepdim=values.ndim > 1)
    return torch.where(largest > 1e-40, 1 / largest, 0)


@dataclass
class Situation:
    """One output, at the moment of one pick.

    Attributes:
        processes: Every output's posterior, with each pending point believed to equal the mean.
        observed: This output's posterior without the pending points.
        output: Its index.
    """

    processes: Sequence[Posterior]
    observed: Posterior
    output: int
    progress: Progress
    _candidates: Candidates

    @property
    def process(self) -> Posterior:
        """This output's posterior, with the pending points."""
        return self.processes[self.output]

    @property
    def step(self) -> int:
        """The adaptive picks before this one, pending ones included."""
        return self.progress.step + len(self.process) - len(self.observed)

    @property
    def balance(self) -> Any:
        """Liu's weight on exploitation: high when the last error was as large as forecast."""
        if self.progress.surprise is None or self.output >= len(self.progress.surprise):
            return 0.5
        half = 0.5 * self.progress.surprise[self.output]
        return 0.99 * (half.clamp_max(1) if isinstance(half, Tensor) else min(1.0, half))

    @cached_property
    def reference(self) -> AnySites:
        """Points that stand for the whole domain, for integrals and normalisers."""
        return self._candidates.reference_sites(self.output, self.process)

    @property
    def viable(self) -> Tensor | None:
        """Which of them can be simulated, `M`; None if all can."""
        return self._candidates.viable

    @property
    def reference_points(self) -> Tensor:
        """The same points in the user's units, `M x d`."""
        assert self._candidates.reference is not None
        return self._candidates.reference.to(self.process.X.device)
