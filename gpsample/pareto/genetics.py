"""Ranking and breeding on the unit cube, with pymoo's operators."""

from collections.abc import Callable

import numpy as np
import torch
from pymoo.operators.crossover.sbx import cross_sbx
from pymoo.operators.mutation.pm import mut_pm
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from gpsample.space.space import Space

_CROSSOVER = 0.95


def violation(Y: np.ndarray, objectives: int) -> np.ndarray:
    """By how much each row breaks its constraints; infinitely, if a response is missing."""
    return np.where(np.isfinite(Y).all(1), Y[:, objectives:].clip(0).sum(1), np.inf)


def ranked(Y: np.ndarray, objectives: int) -> tuple[np.ndarray, int]:
    """The rows from best to worst, and how many of the first are feasible and not dominated.

    Feasible rows go by front and then by crowding distance; the others follow by violation.
    """
    broken = violation(Y, objectives)
    feasible, rest = np.flatnonzero(broken == 0), np.flatnonzero(broken > 0)
    fronts = NonDominatedSorting().do(Y[feasible, :objectives]) if len(feasible) else []
    order = [
        rows[np.argsort(-calc_crowding_distance(Y[rows, :objectives]), kind="stable")]
        for rows in (feasible[front] for front in fronts)
    ]
    return np.concatenate([*order, rest[broken[rest].argsort()]]), len(order[0]) if order else 0


class Breeder:
    """Makes genomes, points of the unit cube, that stand for distinct points of `space`."""

    def __init__(self, space: Space, seed: int) -> None:
        self._space, self._rng = space, np.random.default_rng(seed)

    def points(self, genomes: np.ndarray) -> torch.Tensor:
        return self._space.from_unit(torch.from_numpy(genomes))

    def random(self, count: int) -> np.ndarray:
        d = len(self._space)
        return self._new(lambda: self._rng.random((50 * count, d)), count, np.empty((0, d)))

    def offspring(self, parents: np.ndarray, count: int) -> np.ndarray:
        """Up to `count` children, by binary tournaments among `parents`, which are best first."""
        rng, d = self._rng, parents.shape[1]
        low, high, each = np.zeros(d), np.ones(d), np.ones((count, 1))

        def litter() -> np.ndarray:
            pairs = parents[rng.integers(len(parents), size=(2, count, 2)).min(2)]
            crossed = cross_sbx(pairs, low, high, 15 * each, each / 2, each / 2, random_state=rng)
            children = np.where(rng.random((count, 1)) < _CROSSOVER, crossed[0], pairs[0])
            rate = each[:, 0] * min(0.5, 1 / d)
            return mut_pm(children, low, high, 20 * each[:, 0], rate, False, random_state=rng)

        return self._new(litter, count, parents)

    def _new(self, make: Callable[[], np.ndarray], count: int, others: np.ndarray) -> np.ndarray:
        seen, found = set(map(tuple, self.points(others).tolist())), []
        for _ in range(10):
            genomes = make()
            X = self.points(genomes)
            for genome, x, fine in zip(
                genomes, X.tolist(), self._space.allows(X).tolist(), strict=True
            ):
                if fine and tuple(x) not in seen:
                    seen.add(tuple(x))
                    found.append(genome)
            if len(found) >= count:
                break
        return np.array(found[:count]).reshape(-1, others.shape[1])
