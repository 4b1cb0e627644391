"""Public tables of real simulations and measurements, read from a folder that the user gives."""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

# name: (files joined side by side, delimiter, lines to skip, input columns, response columns)
TABLES = {
    "engine": (["b777_engine_inputs.dat", "b777_engine_outputs.dat"], None, 0, range(3), [3, 4]),
    "airfoil": (["airfoil_self_noise.dat"], "\t", 1, range(5), [5]),
    "abalone": (["abalone.data"], ",", 1, range(1, 8), [8]),
    "energy": (["ENB2012_data.csv"], ",", 1, range(8), [8, 9]),
    "yacht": (["yacht_hydrodynamics.data"], None, 2, range(6), [6]),
}


def load(folder: Path, name: str) -> tuple[Tensor, Tensor]:
    """A table's inputs and responses."""
    files, delimiter, skip, inputs, responses = TABLES[name]
    for file in files:
        if not (folder / file).is_file():
            sys.exit(f"{folder} lacks {file}; docs/comparisons.md says where to find it")
    parts = [np.genfromtxt(folder / file, delimiter=delimiter, skip_header=skip) for file in files]
    data = torch.from_numpy(np.hstack(parts))
    X, Y = data[:, list(inputs)], data[:, responses]
    if not (X.isfinite().all() and Y.isfinite().all()):
        sys.exit(f"{folder / files[0]} is not laid out as published: some cells are not numbers")
    return X, Y


def simulator(X: Tensor, Y: Tensor) -> Callable[[Tensor], Tensor]:
    """A table as a vectorised simulator of one point, which looks up its first row."""
    return lambda x: Y[(x == X).all(1)][:1]


def split(X: Tensor, seed: int) -> tuple[Tensor, Tensor]:
    """The rows of a pool, and the quarter held out from it, each in random order."""
    order = torch.from_numpy(np.random.default_rng(seed).permutation(len(X)))
    return order[len(X) // 4 :], order[: len(X) // 4]
