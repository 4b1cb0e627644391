"""Checks on training data."""

import warnings
from collections.abc import Mapping

import torch
from torch import Tensor

from gpsample._support import limits
from gpsample._support.checks import Table, as_rows, as_tensor
from gpsample.errors import DataWarning, InputError
from gpsample.outputs.columns import laid_out
from gpsample.outputs.declarations import Output, Outputs

_ABSURD = 1e12  # a jump in size by this factor marks a failure code, not a response
_LARGE = 1e15  # and only from this size up


def as_responses(Y: Table, n: int, m: int | None, device: torch.device, name: str) -> Tensor:
    """`Y` as `n x m`. A vector is one response for each of the points, or all those of one."""
    values = as_tensor(Y, name, device).detach()
    shape = tuple(values.shape)
    if values.ndim < 2:
        values = values.reshape(1, -1) if n == 1 else values.reshape(-1, 1)
    if values.ndim != 2 or len(values) != n or values.shape[1] not in (m or values.shape[1] or 1,):
        raise InputError(f"{name} must have shape {n} x {m or 'm'}, got {shape}")
    return as_rows(values, name).clone() if isinstance(Y, Tensor) else as_rows(values, name)


def as_declared(
    Y: Table, n: int, outputs: Outputs | None, device: torch.device, name: str
) -> Tensor:
    """`Y` as `n x m`; if the `outputs` are known, they may stand in it by name or as arrays."""
    if outputs is None:
        return as_responses(Y, n, None, device, name)
    return as_responses(laid_out(Y, n, outputs, name), n, outputs.width, device, name)


def require_each_output(Y: Tensor, outputs: Outputs) -> None:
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


def never_given(Y: Tensor, outputs: Outputs) -> list[int]:
    """The outputs of which `n x m` responses hold no value that a model can use."""
    given = Y.isfinite().any(0).tolist()
    for j in outputs.log_columns:
        given[j] = bool((Y[:, j].nan_to_num(0, 0) > 0).any())
    return [j for j, at in enumerate(outputs.columns) if not any(given[at])]


def as_noise(noise: Table, n: int, outputs: Outputs, device: torch.device) -> Tensor | None:
    """Known noise variances as `n x m`; None for `"auto"`. A curve's values may share one."""
    if isinstance(noise, str) or noise is None:
        if noise != "auto":
            raise InputError(f"noise must be 'auto', 0 or a variance, got {noise!r}")
        return None
    values = as_tensor(noise, "noise", device).detach()
    if not (values.isfinite() & (values >= 0)).all():
        raise InputError(f"noise must be a finite variance of at least 0, got {noise!r:.300}")
    m = outputs.width
    if values.shape == (n,) and len(outputs) == 1 and (n != m or m == 1):
        values = values[:, None]
    if values.shape[-1:] == (len(outputs),) != (m,):
        widths = values.new_tensor([at.stop - at.start for at in outputs.columns]).long()
        values = values.repeat_interleave(widths, dim=-1)
    if values.shape not in ((), (1,), (m,), (1, m), (n, m)):
        raise InputError(
            f"noise must be one number, {m} or {n} x {m}, got shape {tuple(values.shape)}"
        )
    return values.expand(n, m).clone()


def warn_of_failure_codes(
    Y: Tensor, outputs: Outputs, labels: Mapping[int, int] | None = None
) -> None:
    """Warn of responses so far beyond the others that they look like a code for failure.

    With `labels`, only of those rows, and by those numbers.
    """
    large = ((Y >= _LARGE) | (Y <= -_LARGE)).any(0)
    large[outputs.log_columns] = False
    for column in Y.T[large.nonzero()[: limits.OUTPUTS, 0]]:
        sizes = column[column.isfinite() & (column != 0)].abs().sort().values
        jumps = ((sizes[1:] > _ABSURD * sizes[:-1]) & (sizes[1:] >= _LARGE)).nonzero()
        if not len(jumps):
            continue
        suspects = (column.isfinite() & (column.abs() > sizes[jumps[-1]])).nonzero()[:, 0].tolist()
        if suspects := [row for row in suspects if labels is None or row in labels]:
            named = [labels[row] if labels else row for row in suspects[:10]]
            warnings.warn(
                f"the response in row {', '.join(map(str, named))} "
                f"({column[suspects[0]]:g}) dwarfs the others and will ruin the fit; "
                "if it marks a failed run, give NaN in its place",
                DataWarning,
                stacklevel=3,
            )
