"""Checks on training data."""

import warnings

import numpy as np
import torch
from torch import Tensor

from gpsample._support.checks import Table
from gpsample._support.tensors import as_tensor
from gpsample.errors import DataWarning, InputError
from gpsample.outputs.columns import laid_out
from gpsample.outputs.declarations import Output, Outputs
from gpsample.outputs.responses import by_run, never_given, noise_variances


def as_responses(Y: Table, n: int, m: int | None, device: torch.device, name: str) -> Tensor:
    """`Y` as `n x m`. A vector is one response for each of the points, or all those of one."""
    values = by_run(as_tensor(Y, name, device).detach(), n, m, name)
    return values.clone() if isinstance(Y, Tensor) else values


def as_declared(
    Y: Table, n: int, outputs: Outputs | None, device: torch.device, name: str
) -> Tensor:
    """`Y` as `n x m`; if the `outputs` are known, they may stand in it by name or as arrays."""
    if outputs is None:
        return as_responses(Y, n, None, device, name)
    return as_responses(laid_out(Y, n, outputs, name), n, outputs.width, device, name)


def require_each_output(Y: np.ndarray, outputs: Outputs) -> None:
    """Refuse training data that lack an output, and warn of those that contradict one."""
    for j in never_given(Y, outputs)[:1]:
        kind = outputs.kinds[j]
        needed = "a positive" if isinstance(kind, Output) and kind.log else "a finite"
        column = outputs.columns[j].start
        raise InputError(
            f"train_Y needs {needed} value in each column, got none in column {column}"
        )
    for j, kind in enumerate(outputs.declarations or ()):
        if not isinstance(kind, Output):
            continue
        values = Y[:, outputs.columns[j].start].tolist()
        found = [(row, text) for row, y in enumerate(values) if (text := kind.objection(y))]
        for row, text in found[:1]:
            others = f" ({len(found) - 1} more rows contradict it too)" * (len(found) > 1)
            message = f"in row {row}, {outputs.names[j]} = {values[row]:.10g} {text}{others}"
            warnings.warn(message, DataWarning, stacklevel=3)


def as_noise(noise: Table, n: int, outputs: Outputs, device: torch.device) -> Tensor | None:
    """Known noise variances as `n x m`; None for `"auto"`."""
    variances = noise_variances(noise, n, outputs)
    return None if variances is None else torch.from_numpy(variances).to(device)
