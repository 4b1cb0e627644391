"""The audit's cases. A case's number fixes it, and every kind of response meets every table."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from bench import scores
from bench.audit.responses import KINDS
from bench.audit.tables import TABLES
from bench.suite import Function
from gpsample import Kriging
from gpsample.designs import sobol
from gpsample.errors import GPSampleError

CROSSINGS = len(TABLES) * len(KINDS)
_MOST_ACTIVE = 10


class Data(NamedTuple):
    X: Tensor  # n x d
    Y: Tensor  # n x m, with noise, rounding and gaps
    test: Tensor  # N x d
    true: Tensor  # N x m
    active: int  # the most inputs that one output depends on


@dataclass(frozen=True)
class Case:
    number: int

    @property
    def name(self) -> str:
        return f"{self.number}-{self.table}-{self.kind}"

    @property
    def table(self) -> str:
        return TABLES[self.number % len(TABLES)][0].__name__

    @property
    def kind(self) -> str:
        return list(KINDS)[self.number // len(TABLES) % len(KINDS)]

    def data(self) -> Data:
        rng = np.random.default_rng(self.number)
        table, fewest, most = TABLES[self.number % len(TABLES)]
        d = round(math.exp(rng.uniform(math.log(fewest - 0.49), math.log(most + 0.49))))
        has_inert = d > _MOST_ACTIVE or (d > 2 and rng.random() < 0.3)
        active = int(rng.integers(2, min(d - 1, _MOST_ACTIVE) + 1)) if has_inert else d
        outputs = int(rng.integers(2, 4)) if rng.random() < 0.1 else 1
        functions = [self._response(rng, d, active) for _ in range(outputs)]
        X, test = torch.from_numpy(table(rng, d, functions[0])), sobol(512, d, seed=self.number)
        Y, true = (torch.stack([f(points) for f in functions], 1) for points in (X, test))
        if self.kind == "noisy":
            Y += true.std(0) * rng.uniform(0.02, 0.25) * torch.from_numpy(rng.normal(size=Y.shape))
        if rng.random() < 0.3:
            digits = rng.integers(3, 7)
            Y = Y.new_tensor([[float(f"{y:.{digits}g}") for y in row] for row in Y.tolist()])
        gaps = rng.random(Y.shape) < rng.uniform(0.05, 0.3) * (outputs > 1)
        gaps[:2] = False
        return Data(X, Y.masked_fill(torch.from_numpy(gaps), math.nan), test, true, active)

    def _response(self, rng: np.random.Generator, d: int, active: int) -> Function:
        families, inputs = KINDS[self.kind], rng.permutation(d)[:active].tolist()
        f = families[rng.integers(len(families))](rng, active)
        return lambda X: f(X[:, inputs])


def _half(first: int) -> list[Case]:
    """Nine cases of each crossing."""
    return [Case(number) for number in range(first, first + 9 * CROSSINGS)]


HALVES = {"tuning": _half(0), "reported": _half(9 * CROSSINGS)}


def audit(case: Case) -> dict:
    """Each output's scores under the default, in its spreads; or what was raised."""
    data = case.data()
    n, d = data.X.shape
    facts, spread = {"runs": n, "inputs": d, "active": data.active}, data.true.std(0)

    def scored(kernel: str) -> dict:
        mean, std = Kriging(data.X, data.Y, bounds=[(0, 1)] * d, kernel=kernel).predict(data.test)
        return scores.of_predictions(mean / spread, std / spread, data.true / spread)

    try:
        return facts | scored("auto") | {"stationary": scored("stationary")["rmse"]}
    except GPSampleError as error:
        return facts | {"refused": str(error)}
    except Exception as error:
        return facts | {"crashed": repr(error)}
