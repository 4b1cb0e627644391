"""A criterion made ready for one pick: a formula for each output, and how they add up."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self, TypeAlias

import torch
from torch import Tensor

from gpsample.criteria.scoring.candidates import Candidates
from gpsample.criteria.scoring.situation import Progress, Situation
from gpsample.gp.engine.mixture import AnySites, Posterior, sites_of
from gpsample.space.space import Space

Formula: TypeAlias = Callable[[AnySites], Tensor]

SAME = 1e-7  # on the unit cube, closer than this counts as already sampled


class Scorable(Protocol):
    """What scoring and the search need of a criterion. `Criterion` explains each member."""

    logarithmic: ClassVar[bool]
    joint: ClassVar[bool]
    rises_with_variance: bool
    space: Space
    observed: Sequence[Posterior]
    output_weights: Tensor
    progress: Progress
    reference: Tensor | None

    @property
    def believed(self) -> Sequence[Posterior]: ...

    @property
    def reference_points(self) -> Tensor: ...

    def formula(self, at: Situation) -> Formula: ...

    def clearance(self, process: Posterior) -> Tensor | float: ...

    def matrix_width(self, processes: Sequence[Posterior]) -> int: ...


@dataclass(frozen=True)
class Plan:
    processes: Sequence[Posterior]
    formulas: list[Formula]
    clearance: Tensor
    output_weights: Tensor
    logarithmic: bool

    @classmethod
    def of(
        cls, criterion: Scorable, processes: Sequence[Posterior], candidates: Candidates
    ) -> Self:
        scored = criterion.observed[:1] if criterion.joint else criterion.observed
        formulas = [
            criterion.formula(Situation(processes, observed, j, criterion.progress, candidates))
            for j, observed in enumerate(scored)
        ]
        weights = criterion.output_weights
        clearance = weights.new_zeros(()) + criterion.clearance(max(processes, key=len))
        return cls(processes, formulas, clearance, weights, criterion.logarithmic)

    def sites(self, U: Tensor) -> list[AnySites]:
        """Points of the unit cube, under each output's process."""
        return [sites_of(process, U) for process in self.processes]

    def evaluate(self, chunk: list[AnySites]) -> Tensor:
        """The formula over all outputs."""
        return self.combined([f(sites) for f, sites in zip(self.formulas, chunk, strict=False)])

    def eligible(self, value: Tensor, distance: Tensor) -> Tensor:
        """These scores, with minus infinity for a point that is too near to a sample."""
        return value.where((distance >= self.clearance.clamp_min(SAME)) & ~value.isnan(), -math.inf)

    def combined(self, values: list[Tensor]) -> Tensor:
        """The score, from that of each output."""
        if len(values) == 1:
            return values[0]
        stacked = torch.stack(values, dim=-1)
        if self.logarithmic:
            return (stacked + self.output_weights.log()).logsumexp(-1)
        return stacked @ self.output_weights


def distance_to_samples(chunk: list[AnySites]) -> Tensor:
    """The distance to the nearest sample of any output."""
    return functools.reduce(torch.minimum, (sites.distance for sites in chunk))


def with_believed(processes: Sequence[Posterior], U: Tensor) -> Sequence[Posterior]:
    """The processes with samples at `U`, whose responses are believed to equal the mean."""
    for u in U.unbind(-2):
        processes = [process.append(u) for process in processes]
    return processes
