"""What a model may know beside its own runs' values: their gradients, or a coarser level."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self, TypeAlias

import torch
from torch import Tensor

from gpsample._support.checks import Table
from gpsample.errors import InputError
from gpsample.gp.cokriging import gradients
from gpsample.gp.cokriging.levels import Linking
from gpsample.gp.fitting.estimate import Estimate
from gpsample.gp.fitting.specification import Fit
from gpsample.gp.fitting.standardise import Response
from gpsample.outputs.gradients import as_gradients
from gpsample.outputs.suitability import require_few_derivatives, require_suited
from gpsample.space.space import Choice, Real, Space

if TYPE_CHECKING:
    from gpsample.gp.kriging.model import Kriging

_NOISY = 0.1  # of the derivatives' RMS, from which their noise is mentioned


def aid_of(model: "Kriging", G: Table | None, coarse: "Kriging | None") -> "Aid | None":
    if G is None and coarse is None:
        return None
    if G is not None and coarse is not None:
        raise InputError("a model takes gradients or a coarser level, not both")
    feature = "fidelities" if G is None else "gradients"
    require_suited(feature, model.kernel_name, model.trend, model.declared)
    if coarse is None:
        given = as_gradients(G, len(model.train_X), model.declared, model.space)
        values = torch.from_numpy(given).to(model.device)
        require_few_derivatives(len(values), int(values.isfinite().sum((0, 2)).max()))
        return Gradients(values)
    if (
        coarse.space.variables != model.space.variables
        or coarse.declared.kinds != model.declared.kinds
    ):
        raise InputError("the coarser level must have the same bounds and outputs")
    if coarse.coding.bases:
        raise InputError("the coarser level's outputs share a basis; declare them as Output()")
    return Coarse(coarse).to(model.device)


@dataclass(frozen=True)
class Gradients:
    values: Tensor  # n x m x d in the user's units; NaN where missing

    def fit(
        self, model: "Kriging", j: int, response: Response, previous: Sequence[Estimate]
    ) -> Fit:
        return gradients.fit(model.specification, response, self._on_the_cube(model, j), previous)

    def condition(self, model: "Kriging", j: int, response: Response, estimate: Estimate) -> Fit:
        G = self._on_the_cube(model, j)
        return gradients.condition(model.specification, estimate, response, G)

    def of_rows(self, rows: Tensor) -> Self:
        return replace(self, values=self.values[rows])

    def of_columns(self, columns: list[int]) -> Self:
        return replace(self, values=self.values[:, columns])

    def grown(self, count: int) -> Self:
        return replace(
            self,
            values=torch.nn.functional.pad(self.values, (0, 0, 0, 0, 0, count), value=math.nan),
        )

    def to(self, device: torch.device) -> Self:
        return replace(self, values=self.values.to(device))

    def _on_the_cube(self, model: "Kriging", j: int) -> Tensor:
        """Those of latent `j`, by the model's coordinates."""
        space, X, G = model.space, model.train_X, self.values[:, j]
        G = G / model.train_Y[:, j, None] if j in model.declared.log_columns else G
        result = X.new_full((len(X), space.width), math.nan)
        for column, k in _coordinates(space).items():
            v = space.variables[k]
            is_log = isinstance(v, Real) and v.log
            result[:, column] = G[:, k] * (
                X[:, k] * math.log(v.high / v.low) if is_log else v.high - v.low
            )
        return result


@dataclass(frozen=True)
class Coarse:
    model: "Kriging"

    def fit(
        self, model: "Kriging", j: int, response: Response, previous: Sequence[Estimate]
    ) -> Fit:
        return _linking(model).fit(self.model.processes[j], response, previous)

    def condition(self, model: "Kriging", j: int, response: Response, estimate: Estimate) -> Fit:
        return _linking(model).condition(self.model.processes[j], estimate, response)

    def of_rows(self, rows: Tensor) -> Self:
        return self

    def of_columns(self, columns: list[int]) -> Self:
        return replace(self, model=self.model.subset_output(columns))

    def grown(self, count: int) -> Self:
        return self

    def to(self, device: torch.device) -> Self:
        is_there = self.model.device == device
        return self if is_there else replace(self, model=copy.deepcopy(self.model).to(device))


Aid: TypeAlias = Gradients | Coarse


def _linking(model: "Kriging") -> Linking:
    return Linking(model.specification, model.kernel_name or "", model.space.width)


def _coordinates(space: Space) -> dict[int, int]:
    """For each of the model's coordinates along which a response has a derivative, its input."""
    found, column = dict[int, int](), 0
    for k, v in enumerate(space.variables):
        found |= {} if isinstance(v, Choice) else {column: k}
        column += Space([v]).width
    return found


def gradient_faults(model: "Kriging", labels: Sequence[str]) -> list[str]:
    """What the fit found wrong with the gradients, as sentences. `labels` names each run."""
    found, inputs, U = [], _coordinates(model.space), model.space.encode(model.train_X)
    for name, estimate in zip(model.declared.names, model.estimates, strict=False):
        if (use := estimate.gradients) is None:
            continue
        for column, factor in zip(use.wrong_inputs, use.factors, strict=True):
            size = f"about {factor:.2g} times" if abs(factor) < 1e12 else "nothing like"
            hint = " (a wrong sign?)" * (-2 < factor < -0.5)
            label = f"d{name}/d{model.space.names[inputs[column]]}"
            found.append(f"{label} is {size} the slope of the values{hint}, and is left out")
        for point in use.wrong_runs:
            label = labels[int((U - U.new_tensor(point)).norm(dim=1).argmin())]
            found.append(
                f"the gradient of {name} in {label} contradicts the others, and is left out"
            )
        if use.is_outdone:
            found.append(
                f"the gradients of {name} are wrong, noisy or miss a jump, and are all left out"
            )
        elif use.is_used and use.noise > _NOISY:
            found.append(f"the gradients of {name} are noisy or rough, by about {use.noise:.0%}")
    return found
