"""How many more runs an error goal needs, from how fast the error has been falling."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gpsample.kriging import Kriging
from gpsample.outputs.goals import Goal

_USUAL_RATE, _TRUST = 1.2, 0.5  # a study's own rate is drawn towards that of most studies
_RATE_SPREAD = 1.8  # the factor by which the rate to come may differ from that
_SCATTER = 1.3  # and by which the estimated error jumps from one fit to the next
_STALLED = 0.05  # a rate below which the error does not fall
_REACH = 5000  # runs, beyond which an exact GP is not practical


@dataclass(frozen=True)
class Forecast:
    """The further runs after which the estimated RMSE, now `error`, will have fallen to `goal`.

    `fewest` is None if that is out of reach, and `most` is None if it may be.
    """

    error: float
    goal: float
    relative: bool  # whether both are shares, of the output's spread or of a log's value
    fewest: int | None
    most: int | None

    def __str__(self) -> str:
        goal = Goal(self.goal, self.relative)
        if self.most == 0:
            return f"{goal} is met"
        if self.fewest is None:
            return f"{goal} is out of reach at the present rate"
        if self.most is None:
            return f"{goal} needs at least {self.fewest} more runs, and may be out of reach"
        return f"{goal} needs {self.fewest} to {self.most} more runs"


@torch.no_grad()
def rates(model: Kriging, points: Tensor) -> Tensor:
    """For each output, the power of the runs by which its error has fallen.

    The present hyperparameters are held, so it shows what the runs alone have added.
    """
    n, seen = len(model.train_X), model.latents.isfinite().cumsum(0).amin(1)
    terms = max(len(process.lead.beta) for process in model.processes)
    first = min(max(n // 2, int((seen < terms + 2).sum()) + 1), n)
    counts = np.unique(np.geomspace(first, n, 4).round().astype(int))
    rows, points = torch.arange(n, device=model.device), points[:512]
    models = (model if count == n else model.from_rows(rows[:count]) for count in counts)
    logs = (
        torch.stack([m.estimated_rmse(points, relative=True) for m in models])
        .clamp_min(1e-30)
        .log()
    )
    steps = logs.new_tensor(np.log(counts) - np.log(counts).mean())
    return (-(steps @ logs) / steps.square().sum()).nan_to_num(_USUAL_RATE)


def further_runs(runs: int, excess: float, rate: float) -> tuple[int | None, int | None]:
    """The fewest and the most, for an error that is `excess` times its goal after `runs`."""
    if excess <= 1:
        return 0, 0
    likely = _USUAL_RATE ** (1 - _TRUST) * max(rate, _STALLED) ** _TRUST
    cases = (excess / _SCATTER, likely * _RATE_SPREAD), (excess * _SCATTER, likely / _RATE_SPREAD)
    ends: list[int | None] = []
    for (factor, power), rounded in zip(cases, (math.floor, math.ceil), strict=True):
        growth = math.log(factor) / power
        more = max(1.0, runs * math.expm1(min(growth, 30)))
        digit = 10 ** max(0, int(math.log10(more)) - 1)
        ends.append(digit * rounded(more / digit) if runs + more <= max(_REACH, 2 * runs) else None)
    return ends[0], ends[1]
