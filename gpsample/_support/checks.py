"""Conversion and checking of users' arguments."""

import math
import sys
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias, TypeVar

import numpy as np

from gpsample.errors import InputError

Table: TypeAlias = Any  # a tensor, array, nested list, dict of columns or data frame
T = TypeVar("T")


def is_tensor(value: object) -> bool:
    """Without importing torch: there can be none before that."""
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def as_array(values: Table, name: str) -> np.ndarray:
    """A copy of `values` in float64."""
    if is_tensor(values) and not values.is_complex():
        return values.detach().cpu().double().numpy().copy()
    try:
        return np.array(_without_tensors(values), dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular table of numbers: {error}") from None


def _without_tensors(values: Table) -> Table:
    if isinstance(values, list | tuple):
        return [_without_tensors(value) for value in values]
    if getattr(getattr(values, "dtype", None), "kind", "") == "c":
        raise InputError("complex values need two outputs, such as a magnitude and a phase")
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), math.nan)
    return values.tolist() if is_tensor(values) else values


def in_rows(rows: Table, name: str, width: int | None = None) -> Table:
    """An array or tensor as `n x width`. A vector is one row, unless it can be one column."""
    shape = tuple(rows.shape)
    if rows.ndim < 2:
        rows = rows.reshape(-1, 1) if width in (None, 1) else rows.reshape(1, -1)
    if shape == (0,):
        rows = rows.reshape(0, width or 1)
    if rows.ndim != 2 or rows.shape[1] == 0 or width not in (None, rows.shape[1]):
        raise InputError(f"{name} must have shape n x {width or 'd'}, got {shape}")
    return rows


def column_names(table: Table) -> list[str] | None:
    """The labels of a data frame, its row, a dict or a list of dicts; None if it has none."""
    if isinstance(table, list | tuple) and table and isinstance(table[0], Mapping):
        table = table[0]
    labels = list(table.keys() if hasattr(table, "keys") else getattr(table, "columns", ()))
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def named_columns(table: Table, names: Sequence[str], name: str) -> list[list[Any]]:
    """The columns `names` of a labelled table, as lists of equal length."""
    try:
        if isinstance(table, list | tuple):
            return [[row[key] for row in table] for key in names]
        columns = [
            np.array(_without_tensors(table[key]), dtype=object).ravel().tolist() for key in names
        ]
    except KeyError as error:
        raise InputError(
            f"{name} lacks {error}: expected {list(names)}, got {column_names(table)}"
        ) from None
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"the columns of {name} differ in length: {list(map(len, columns))}")
    return columns


def require_count(value: object, name: str, least: int = 1) -> int:
    """`value`, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def look_up(options: Mapping[str, T], key: object, name: str) -> T:
    """`options[key]`, or an error that lists the options."""
    if not isinstance(key, str) or key not in options:
        raise InputError(f"unknown {name} {key!r}; expected one of {', '.join(options)}")
    return options[key]


def require_number(
    value: object, name: str, *, below: float = math.inf, most: float = math.inf
) -> float:
    """`value`, if it is a number of at least 0, less than `below` and no more than `most`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 <= number < below and number <= most):
        end = f"{most:g}]" if most < below else f"{below:g})"
        raise InputError(f"{name} must be a number in [0, {end}, got {value!r}")
    return number


def has_batch(X: Table) -> bool:
    """Whether these are several tables of points, and not one."""
    depth = 0
    while isinstance(X, list | tuple) and len(X):
        X, depth = X[0], depth + 1
    return depth + getattr(X, "ndim", 0) > 2
