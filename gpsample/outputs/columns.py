"""Responses as users hold them, with a curve as one entry, laid out in columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpsample._support.checks import Table, as_array, column_names, named_columns
from gpsample.errors import InputError
from gpsample.outputs.declarations import Curve, Declaration, Outputs


def laid_out(Y: Table, n: int, outputs: Outputs, name: str) -> Table:
    """The responses of `n` runs with a column for each value, where they were by output."""
    labels = None if n > 1 and getattr(Y, "ndim", 2) == 1 else column_names(Y)  # not row labels
    if labels and all(f"{key}[0]" in labels for key in outputs.curves):
        for key, curve in outputs.curves.items():
            if f"{key}[{curve.length}]" in labels:
                raise InputError(f"{name} has more values of {key!r} than its {curve.length}")
        return list(zip(*named_columns(Y, outputs.labels, name), strict=True))
    if labels:
        entries = [_entry(Y, key, name) for key in outputs.names]
    elif outputs.curves and isinstance(Y, list | tuple) and Y:
        rows = [Y] if n == 1 and len(Y) == len(outputs) > 1 else Y
        if not all(isinstance(row, list | tuple) and len(row) == len(outputs) for row in rows):
            return Y
        entries = [list(entry) for entry in zip(*rows, strict=True)]
    else:
        return Y
    parts = zip(entries, outputs.names, outputs.kinds, strict=True)
    return np.hstack([_block(entry, n, key, kind) for entry, key, kind in parts])


def _entry(Y: Table, key: str, name: str) -> Any:
    try:
        return [row[key] for row in Y] if isinstance(Y, list | tuple) else Y[key]
    except KeyError:
        raise InputError(f"{name} lacks {key!r}; it has {column_names(Y)!s:.300}") from None


def _block(entry: Any, n: int, key: str, kind: Declaration) -> np.ndarray:
    """One output of `n` runs, `n x width`. A lone NaN or None stands for a whole curve."""
    width = kind.length if isinstance(kind, Curve) else 1
    try:
        listed = not isinstance(entry, Mapping | str) and np.iterable(entry)
        rows = [_numbers(row, kind) for row in (entry if listed and len(entry) == n else [entry])]
    except (TypeError, ValueError) as error:
        raise InputError(f"{key!r} must hold numbers: {error}") from None
    rows = [np.full(width, np.nan) if len(r) == 1 and np.isnan(r[0]) else r for r in rows]
    if len(rows) != n:
        raise InputError(f"{key!r} must have an entry for each of the {n} runs")
    for row in rows:
        if len(row) != width:
            raise InputError(f"{key!r} is declared with {width} values in a run, got {len(row)}")
    return np.stack(rows)


def _numbers(values: Any, kind: Declaration) -> np.ndarray:
    """A pandas series that is indexed by a curve's coordinates is read in their order."""
    numbers = as_array(values, "it").ravel()
    if isinstance(kind, Curve) and hasattr(values, "iloc") and len(numbers) == kind.length:
        index, wanted = np.asarray(values.index), kind.coordinates
        if not isinstance(kind.points, int) and np.array_equal(np.sort(index), np.sort(wanted)):
            numbers = numbers[index.argsort(kind="stable")[wanted.argsort(kind="stable").argsort()]]
    return numbers
