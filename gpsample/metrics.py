"""Error measures of a surrogate on test points (Fuhg, Fau and Nackenhorst 2021).

Each takes the `true` and the `predicted` responses, `N` or `N x m`, and gives a tensor with one
value for each output, which is a scalar for one output. "The range" is that of `true`.
"""

import torch
from torch import Tensor

from gpsample._support.checks import Table
from gpsample._support.tensors import as_rows, as_tensor
from gpsample.errors import InputError

__all__ = ["max_error", "nmae", "nmae_min", "nmaxae", "nrmse", "r2", "relative_improvement", "rmse"]


def _errors(true: Table, predicted: Table) -> tuple[Tensor, Tensor]:
    """The true values and the absolute errors, `N x m`, or `N` for one output."""
    true = as_rows(true, "true")
    predicted = as_rows(predicted, "predicted", device=true.device)
    if true.shape != predicted.shape or not len(true):
        raise InputError(
            "true and predicted must have the same shape and some rows, "
            f"got {tuple(true.shape)} and {tuple(predicted.shape)}"
        )
    return true.squeeze(1), (true - predicted).abs().squeeze(1)


def _range(true: Table) -> Tensor:
    low, high = as_rows(true, "true").squeeze(1).aminmax(dim=0)
    return high - low


def rmse(true: Table, predicted: Table) -> Tensor:
    """The root mean squared error."""
    return _errors(true, predicted)[1].square().mean(0).sqrt()


def max_error(true: Table, predicted: Table) -> Tensor:
    """The largest absolute error."""
    return _errors(true, predicted)[1].amax(0)


def nrmse(true: Table, predicted: Table) -> Tensor:
    """The root mean squared error over the range."""
    return rmse(true, predicted) / _range(true)


def nmae(true: Table, predicted: Table) -> Tensor:
    """The mean absolute error over the range."""
    return _errors(true, predicted)[1].mean(0) / _range(true)


def nmaxae(true: Table, predicted: Table) -> Tensor:
    """The largest absolute error over the range."""
    return max_error(true, predicted) / _range(true)


def nmae_min(true: Table, predicted: Table) -> Tensor:
    """The mean absolute error where `true` is least, over the range."""
    values, errors = _errors(true, predicted)
    lowest = values <= values.amin(0) + 1e-9 * _range(true)
    return (errors * lowest).sum(0) / lowest.sum(0) / _range(true)


def r2(true: Table, predicted: Table) -> Tensor:
    """The coefficient of determination."""
    values, errors = _errors(true, predicted)
    return 1 - errors.square().mean(0) / torch.var(values, dim=0, correction=0)


def relative_improvement(initial: Table, final: Table) -> Tensor:
    """The share of an `initial` error measure that has gone in the `final` one."""
    initial = as_tensor(initial, "initial")
    return (initial - as_tensor(final, "final", initial.device)) / initial
