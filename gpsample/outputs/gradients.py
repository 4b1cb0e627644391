"""Gradients as users hold them."""

import math
from collections.abc import Mapping

import numpy as np

from gpsample._support.checks import Table, as_array, column_names
from gpsample.errors import InputError
from gpsample.outputs.declarations import Outputs
from gpsample.space.base import BaseSpace
from gpsample.space.variables import Choice


def derivative_labels(outputs: Outputs, space: BaseSpace) -> dict[str, tuple[int, int]]:
    """By its name in a table or a log, each derivative's output and input."""
    inputs = [k for k, v in enumerate(space.variables) if not isinstance(v, Choice)]
    return {f"d{y}/d{space.names[k]}": (j, k) for j, y in enumerate(outputs.names) for k in inputs}


def as_gradients(G: Table, n: int, outputs: Outputs, space: BaseSpace) -> np.ndarray:
    """`n x m x d`, with NaN for what is missing and along a `Choice`.

    Dimensions of length 1 may be left out. Labels are inputs, outputs, or such as `dlift/dmach`.
    """
    shape = n, len(outputs), len(space)
    if (
        isinstance(G, list | tuple)
        and len(G) == n
        and any(g is None or isinstance(g, Mapping) for g in G)
    ):
        return np.concatenate([as_gradients(g, 1, outputs, space) for g in G])
    values = np.full(shape, math.nan)
    if labels := column_names(G) if not isinstance(G, list | tuple) else None:
        _fill_by_label(values, G, labels, outputs, space)
    elif G is not None:
        given = as_array(G, "gradients")
        if [size for size in given.shape if size != 1] != [size for size in shape if size != 1]:
            raise InputError(
                f"gradients must be {' x '.join(map(str, shape))}, got {tuple(given.shape)}"
            )
        values = given.reshape(shape)
    values[..., [isinstance(v, Choice) for v in space.variables]] = math.nan
    return np.where(np.isfinite(values), values, math.nan)


def _fill_by_label(
    values: np.ndarray, G: Table, labels: list[str], outputs: Outputs, space: BaseSpace
) -> None:
    places = derivative_labels(outputs, space)
    places |= {name: (0, k) for k, name in enumerate(space.names) if len(outputs) == 1}
    for label in labels:
        if label in outputs.names:
            j = outputs.names.index(label)
            values[:, j] = as_gradients(G[label], len(values), outputs.selected([j]), space)[:, 0]
        elif label not in places:
            raise InputError(f"gradients has {label!r}; expected names such as {list(places)[:6]}")
        elif len(column := as_array(G[label], label).flatten()) != len(values):
            raise InputError(f"{label!r} must hold {len(values)} derivatives, got {len(column)}")
        else:
            values[:, *places[label]] = column
