"""The generations of the three genetic methods."""

import numpy as np

from gpsample.criteria import MaxEntropy
from gpsample.gp.kriging import Kriging
from gpsample.pareto import rules
from gpsample.pareto.genetics import Breeder, ranked, violation
from gpsample.pareto.oracle import Oracle

_ELITE = 0.7  # the most of a population that is inherited
_DESIGNED = 0.2  # the most of it that comes from the predicted front
_BRED = 0.2  # the least of it that is offspring
_STEADY = 3  # generations for which the dissertation's stopping rule must hold
_PATIENCE = 10  # generations without a simulation, after which the estimated front is simulated
_INNER_GENERATIONS = 20  # of the search for the predicted front, which goes on from the last one


class Evolution:
    """A population under `method`: `"moga"`, `"kmoga"` or `"improved"`.

    Attributes:
        idle: Generations since the last simulation.
    """

    def __init__(self, oracle: Oracle, method: str, size: int, constraints: int, seed: int) -> None:
        self._oracle, self._method, self._size = oracle, method, size
        self._breeder = Breeder(oracle.study.space, seed)
        self._genomes = self._optima = self._breeder.random(size)
        oracle.simulate(self._breeder.points(self._genomes))
        self.objectives = len(oracle.study.outputs or ()) - constraints
        self.idle, self._steady, self._leaders = 0, 0, 0

    @property
    def converged(self) -> bool:
        """Whether most points have long been non-dominated, and the model needs no more runs."""
        return self._steady >= _STEADY

    def step(self) -> None:
        oracle, before = self._oracle, self._oracle.left
        self._sort()
        designed, doubted = (
            self._design() if self._method == "improved" else (self._genomes[:0], False)
        )
        kept = min(
            self._leaders, int(_ELITE * self._size), int((1 - _BRED) * self._size) - len(designed)
        )
        parents = np.vstack([designed, self._genomes])
        survivors = parents[: len(designed) + max(kept, 1)]
        children = self._breeder.offspring(parents, self._size - len(survivors))
        self._genomes = np.vstack([survivors, children])

        X, model = self._breeder.points(self._genomes), self._model()
        needed = ~oracle.known(X) & (True if model is None else self._doubtful(model))
        oracle.simulate(X[needed][: max(0, oracle.left - self._reserve(needed))])
        self._sort()
        self.idle = self.idle + 1 if oracle.left == before else 0
        share = 0.7 if self._method == "improved" else 0.8
        flat = self._method == "moga" or not (doubted or needed.any())
        self._steady = self._steady + 1 if flat and self._leaders >= share * self._size else 0
        if self.idle >= _PATIENCE or oracle.left <= self._reserve(needed & False):
            self.confirm()

    def confirm(self) -> None:
        """Simulate the estimated members of the front, since only real points are reported."""
        before = self._oracle.left
        self._oracle.simulate(self._breeder.points(self._genomes[: self._leaders]))
        self.idle *= self._oracle.left == before

    def _reserve(self, leaving: np.ndarray) -> int:
        """The calls to keep for the estimated members of the front, other than those `leaving`."""
        estimated = ~self._oracle.known(self._breeder.points(self._genomes)) & ~leaving
        return 0 if self._method == "moga" else int(estimated[: self._leaders].sum())

    def _model(self) -> Kriging | None:
        return None if self._method == "moga" else self._oracle.model()

    def _sort(self) -> None:
        Y = self._oracle.responses(self._breeder.points(self._genomes), self._model())[0]
        order, self._leaders = ranked(Y, self.objectives)
        self._genomes = self._genomes[order]

    def _rank_predictions(self, Y: np.ndarray) -> tuple[np.ndarray, int]:
        return ranked(rules.with_bounded_trade_offs(Y, self.objectives), self.objectives)

    def _doubtful(self, model: Kriging) -> np.ndarray:
        """The members whose place among the others the model cannot vouch for."""
        m = self.objectives
        Y, intervals = self._oracle.responses(self._breeder.points(self._genomes), model)
        usable = np.isfinite(Y).all(1)
        possible = usable & (Y[:, m:] - intervals[:, m:] / 2 <= 0).all(1)
        certain = usable & (Y[:, m:] + intervals[:, m:] / 2 <= 0).all(1)
        doubtful = possible & ~certain if possible.any() else usable & (np.arange(len(Y)) % 4 == 0)
        feasible = violation(Y, m) == 0
        if feasible.any():
            scale = np.ptp(Y[feasible, :m], axis=0).clip(1e-300)
            distance = rules.minimum_distance(Y[feasible, :m] / scale) * scale
            doubtful[feasible] |= rules.shrink_sort_select(intervals[feasible, :m], distance)
        return doubtful & ~rules.surely_dominated(Y[:, :m], intervals[:, :m], certain)

    def _design(self) -> tuple[np.ndarray, bool]:
        """Simulate points of the predicted front by maximum entropy, those in doubt first.

        Returns them, and whether any was in doubt.
        """
        oracle, model = self._oracle, self._model()
        if model is None:
            return self._genomes[:0], False
        genomes = self._predicted_front(model)
        X = self._breeder.points(genomes)
        Y, intervals = oracle.responses(X, model)
        free = ~oracle.known(X) & ~oracle.near_failure(X)
        doubtful = (
            rules.overlapping(Y[:, : self.objectives], intervals[:, : self.objectives]) & free
        )
        picks: list[int] = []
        for group in (np.flatnonzero(doubtful), np.flatnonzero(free & ~doubtful)):
            if count := min(len(group), max(1, int(_DESIGNED * self._size)) - len(picks)):
                picks += group[MaxEntropy(model, X[picks]).select(X[group], count).numpy()].tolist()
        oracle.simulate(X[picks])
        return genomes[picks], bool(doubtful.any())

    def _predicted_front(self, model: Kriging) -> np.ndarray:
        """The best genomes for the model's means, by the same operators, keeping the best half."""

        def means(genomes: np.ndarray) -> np.ndarray:
            return model.posterior(self._breeder.points(genomes)).mean.cpu().numpy()

        genomes = np.vstack([self._optima, self._genomes])
        points = self._breeder.points(genomes).numpy()
        genomes = genomes[np.unique(points, axis=0, return_index=True)[1]]
        Y, size = means(genomes), 2 * self._size
        for _ in range(_INNER_GENERATIONS):
            order = self._rank_predictions(Y)[0][:size]
            children = self._breeder.offspring(genomes[order], size)
            genomes, Y = (
                np.vstack([genomes[order], children]),
                np.vstack([Y[order], means(children)]),
            )
        order, leaders = self._rank_predictions(Y)
        self._optima = genomes[order[:size]]
        return self._optima[: max(leaders, 1)]
