"""A study's checked arguments."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from gpsample._support import limits
from gpsample._support.checks import (
    Device,
    Table,
    as_rows,
    as_tensor,
    column_names,
    look_up,
    require_count,
    require_finite,
    require_number,
)
from gpsample.criteria.registry import BY_NAME, Factory
from gpsample.engine.trend import DEGREES
from gpsample.errors import InputError
from gpsample.kernels.catalogue import families_for
from gpsample.kriging.aids import require_few_derivatives, require_suited
from gpsample.kriging.observations import as_noise
from gpsample.outputs.declarations import Outputs, OutputsLike
from gpsample.record.ledger import Point, Run
from gpsample.space import Space, as_space, distinct_rows, enclosing_space
from gpsample.study.levels import Fidelities

# Those that are neither inputs nor outputs, and that a file holds.
SETTINGS = ("criterion", "initial", "candidates", "kernel", "trend", "noise", "seed", "refit")
_FREQUENT_FITS = 120  # runs, beyond which the default kernel is fitted ever less often
_SLOWEST = 2.5


@dataclass
class Settings:
    """The arguments of `Study`, checked and converted on construction.

    Attributes:
        run_space: That of the runs' points: the inputs, and then the level if there are several.
    """

    space: Space
    criterion: str | Factory
    outputs: Outputs | None
    initial: int | Tensor
    pool: Tensor | None
    candidates: int | None
    kernel: str | Kernel
    trend: str
    noise: Any
    seed: int
    refit: float
    device: torch.device
    fidelities: Fidelities | None = None

    def __post_init__(self) -> None:
        self.device = usable_device(self.device, self.pool, self.space, self.initial)
        self._check_domain()
        self.fidelities = None if self.fidelities is None else Fidelities.of(self.fidelities)
        self.run_space = self.fidelities.extend(self.space) if self.fidelities else self.space
        self._check_initial()
        if not callable(self.criterion):
            look_up(BY_NAME, self.criterion, "criterion")
        self.outputs = (
            None if self.outputs is None else checked_outputs(self.outputs, self.run_space)
        )
        if self.candidates is not None:
            self.candidates = require_count(self.candidates, "candidates")
        families_for(self.kernel, self.space.width)
        look_up(DEGREES, self.trend, "trend")
        if not isinstance(self.noise, str | None):
            self.noise = as_tensor(self.noise, "noise").tolist()
        variances = len(self.noise) if isinstance(self.noise, list) else 1
        self.check_noise(self.outputs or Outputs.unnamed(variances or 1))
        limits.require_at_most(self.initial_size, limits.RUNS, "initial runs")
        if self.fidelities:
            require_suited("fidelities", self.kernel, self.trend, self.outputs)
        self.seed = require_count(self.seed, "seed", least=0)
        self.refit = require_number(self.refit, "refit")

    @property
    def factory(self) -> Factory:
        return BY_NAME[self.criterion] if isinstance(self.criterion, str) else self.criterion

    @property
    def initial_size(self) -> int:
        return len(self.initial) if isinstance(self.initial, Tensor) else self.initial

    def growth(self, rows: int) -> float:
        """The share by which the runs may grow, after a fit to so many, before the next is due."""
        slower = min(max(rows / _FREQUENT_FITS, 1), _SLOWEST) if self.kernel == "auto" else 1
        return self.refit * slower

    def check_noise(self, outputs: Outputs) -> None:
        """Refuse noise variances that do not suit these outputs."""
        as_noise(self.noise, 1, outputs, self.device)

    def outputs_in(self, state: Mapping[str, Any]) -> Outputs | None:
        """The outputs, which a ledger's `state` may have learnt from a first result."""
        if self.outputs is None and state["outputs"]:
            self.outputs = Outputs.from_description(state["outputs"], state.get("declarations"))
        return self.outputs

    def rows(self, rows: Sequence[Sequence[float]], width: int | None = None) -> Tensor:
        """Points, or responses of that `width`, as a matrix on the study's device."""
        matrix = torch.from_numpy(np.array(rows, dtype=float)).to(self.device)
        if width is not None:
            return matrix.reshape(len(rows), width)
        return self.space.remember(matrix.reshape(len(rows), len(self.space)))

    def run_rows(self, points: Sequence[Point]) -> Tensor:
        """Runs' points as a matrix, with their levels if there are several."""
        return self.run_space.remember(self.rows(points, len(self.run_space)))

    def cost(self, runs: Sequence[Run]) -> float:
        """In runs of the last level."""
        levels = self.fidelities
        return round(math.fsum(levels.cost(run.x[-1]) for run in runs), 9) if levels else len(runs)

    def offers(self, x: Point) -> bool:
        """Whether this point may be asked for."""
        X = self.rows([x])
        return bool(
            (self.space.contains(X) if self.pool is None else rows_equal(self.pool, X[0])).any()
        )

    def check_gradients(self, outputs: Outputs | None, runs: int, derivatives: int) -> None:
        """Refuse gradients that this study cannot take, or so many of one output."""
        if self.fidelities:
            raise InputError("a study takes gradients or fidelities, not both")
        require_suited("gradients", self.kernel, self.trend, outputs)
        require_few_derivatives(runs, derivatives)

    def _check_domain(self) -> None:
        if self.space is None and self.pool is None:
            raise InputError("a study needs a space or a pool, got neither")
        if self.space is None:
            names, pool = column_names(self.pool), as_rows(self.pool, "pool")
            require_count(len(pool), "the number of rows in pool")
            self.space = enclosing_space(require_finite(pool, "pool"), names)
        self.space = as_space(self.space)
        if self.pool is not None:  # it stays where it is, so it may outsize the device's memory
            pool = self.space.to_tensor(self.pool, "pool").detach()
            self.pool = pool[self.space.allows(pool)]
            require_count(len(self.pool), "the number of rows in pool that the space allows")

    def _check_initial(self) -> None:
        initial: Table = self.initial
        if initial is None or isinstance(initial, Number):
            default = 4 + 2 * len(self.space) if self.fidelities else 6 + 4 * len(self.space)
            self.initial = default if initial is None else require_count(initial, "initial", 0)
            return
        points = self.space.to_tensor(initial, "initial").detach().cpu()
        low, high = self.space.bounds
        slack = 1e-7 * torch.maximum(low.abs(), high.abs())  # for points given in float32
        fine = self.space.allows(points)
        if self.pool is None:
            fine &= ((points >= low - slack) & (points <= high + slack)).all(1)
        else:
            fine &= points.new_tensor([rows_equal(self.pool, x).any() for x in points]).bool()
        for (row,) in (~fine).nonzero()[:1].tolist():
            home = "space" if self.pool is None else "pool"
            raise InputError(f"row {row} of initial is not in the {home}: {points[row].tolist()}")
        self.initial = distinct_rows(points)


def rows_equal(X: Tensor, x: Tensor) -> Tensor:
    """Which rows of `X` are the point `x`."""
    return (x.to(X.device) == X).all(1)


def checked_outputs(given: OutputsLike | Outputs, space: Space) -> Outputs:
    outputs, inputs = Outputs.of(given), set(space.names)
    if shared := [name for name in outputs.names if name in inputs]:
        raise InputError(f"{shared[0]!r} names both an input and an output")
    if outputs.curves and len({*inputs, *outputs.labels}) < len(inputs) + outputs.width:
        raise InputError("a name such as 'trace[0]' is taken by a value of the curve 'trace'")
    return outputs


def usable_device(device: Device, *arguments: Any) -> torch.device:
    """`device`, else that of the first tensor among `arguments`, else the best there is."""
    if device is None:
        given = (argument.device for argument in arguments if isinstance(argument, Tensor))
        device = next(given, "cuda" if torch.cuda.is_available() else "cpu")
    try:
        probe = torch.zeros(1, dtype=torch.float32, device=device)
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise InputError(
            f"device {device!r} cannot be used: {str(error).splitlines()[0]}"
        ) from None
    try:
        return probe.double().device
    except (RuntimeError, TypeError):
        raise InputError(
            f"device {device!r} has no float64, which kriging needs; pass device='cpu'"
        ) from None
