"""The part of a box that linear conditions leave, and evenly spread points of it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpsample._support.sequence import sobol_points
from gpsample.space.linear import Condition
from gpsample.space.polytope import FLAT, EmptyError, Polytope, largest_ball, stratified
from gpsample.space.variables import Integer, Real, Variable

_ROOMY = 0.02  # of a box; from this share up, Sobol points that miss are simply rejected
_PILOT = 4096  # points that measure that share
_FEW = 256  # up to this many points from a walk are stratified
_NEGLIGIBLE = 1e-12


class Region:
    """Each equality fixes one input from the others. Those that stay free lie in a `Polytope`.

    Free inputs are counted from 0 to 1 across their ranges. A whole-number one reaches half a
    step further each way, and is rounded, so its points may still have to be rejected.

    Raises:
        EmptyError: If nothing is left.
    """

    def __init__(self, conditions: Sequence[Condition], variables: Sequence[Variable]) -> None:
        self._columns = np.flatnonzero(np.any([c.weights for c in conditions], axis=0))
        tied = [variables[k] for k in self._columns.tolist()]
        self._is_whole = np.array([isinstance(v, Integer) for v in tied])
        self._is_log = np.array([isinstance(v, Real) and v.log for v in tied])
        self._box = np.array([(v.low, v.high) for v in tied], dtype=float).T
        rows = np.array([[*c.weights[self._columns], c.limit] for c in conditions])
        equal = np.array([c.is_equality for c in conditions])
        self._low, self._high = _tightened(np.vstack([rows, -rows[equal]]), *self._box)
        faces = np.eye(len(tied))
        self._inequalities = np.vstack(
            [rows[~equal], np.c_[faces, self._high], -np.c_[faces, self._low]]
        )
        # The tied inputs are `offset + map @ x`, for the values `x` of the free ones.
        self._free, self._map, self._offset = np.arange(len(tied)), faces, np.zeros(len(tied))
        pinned = np.c_[faces, self._low][self._low == self._high]
        for row in [*pinned, *rows[equal]]:
            self._eliminate(row)
        self._polytope = self._interior()

    @property
    def fixed(self) -> int:
        """How many inputs have no freedom of their own."""
        return len(self._columns) - len(self._free)

    @cached_property
    def is_narrow(self) -> bool:
        """Whether points of the whole box would seldom fall in it."""
        if self.fixed:
            return True
        X = self._across(sobol_points(_PILOT, len(self._free)), *self._box)
        rows = self._inequalities
        return bool((rows[:, -1] >= X @ rows[:, :-1].T).all(1).mean() < _ROOMY)

    def placed(self, X: np.ndarray, seed: int, margin: float) -> np.ndarray:
        """As many points as `X`, `n x d`, which gives the inputs that no condition names.

        With `margin`, some lie on the faces.
        """
        X, Z = X.copy(), np.zeros((len(X), 0))
        if self._polytope and self._share >= _ROOMY:
            Z = self._rejected(len(X), seed)
        elif self._polytope:
            Z = self._walked(len(X), seed)
        if self._polytope and margin and not (self._is_whole | self._is_log).any():
            Z = self._polytope.stretched(Z, 1 + 2 * margin)
        low, span = self._range
        free = low + span * Z
        tied = self._offset + np.where(self._is_whole[self._free], free.round(), free) @ self._map.T
        # Shuffled, as two Sobol sequences side by side would be correlated.
        if len(self._columns) < X.shape[1]:
            X = X[np.random.default_rng(seed).permutation(len(X))]
        X[:, self._columns] = np.where(self._is_whole, tied.round() + 0.0, tied).clip(*self._box)
        return X

    @cached_property
    def _share(self) -> float:
        """Of the free inputs' box."""
        assert self._polytope
        return float(self._polytope.contains(self._sobol(_PILOT, 0)).mean())

    def _sobol(self, count: int, seed: int) -> np.ndarray:
        low, span = self._range
        U = sobol_points(count, len(self._free), seed)
        return (self._across(U, low, low + span) - low) / span

    def _across(self, U: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Points of the unit cube as values of the free inputs."""
        X, logs = low + U * (high - low), self._is_log[self._free]
        X[:, logs] = low[logs] * (high[logs] / low[logs]) ** U[:, logs]
        return X

    def _rejected(self, count: int, seed: int) -> np.ndarray:
        assert self._polytope
        draws = int(1.2 * count / self._share) + 64
        while (inside := self._polytope.contains(Z := self._sobol(draws, seed))).sum() < count:
            draws *= 2
        return Z[inside][:count]

    def _walked(self, count: int, seed: int) -> np.ndarray:
        assert self._polytope
        rng = np.random.default_rng(seed)
        if count > _FEW:
            return self._polytope.draw(count, rng)
        return rng.permutation(stratified(self._polytope.draw(8 * count, rng), count, rng))

    @property
    def _range(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each free input starts, and how far it goes."""
        free, whole = self._free, self._is_whole[self._free]
        return self._low[free] - whole / 2, (self._high - self._low)[free] + whole

    def _reduced(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Conditions in terms of the free inputs: weights, limits, and the size of their terms."""
        weights = rows[:, :-1] @ self._map
        weights[np.abs(weights) <= _NEGLIGIBLE * np.abs(rows[:, :-1]) @ np.abs(self._map)] = 0
        sizes = np.abs(rows[:, :-1]) @ np.maximum(np.abs(self._low), np.abs(self._high))
        return weights, rows[:, -1] - rows[:, :-1] @ self._offset, sizes

    def _eliminate(self, row: np.ndarray) -> None:
        """Let an equality fix one free input: a real one on a plain scale, if it names any."""
        (weights,), (limit,), (size,) = self._reduced(row[None])
        if not weights.any():
            if abs(limit) > FLAT * size:
                raise EmptyError
            return
        whole, log = self._is_whole[self._free], self._is_log[self._free]
        merit = np.where(whole, -np.abs(weights), np.abs(weights) * self._range[1])
        j = np.lexsort([merit, ~log, ~whole, weights != 0])[-1]
        self._offset = self._offset + self._map[:, j] * limit / weights[j]
        self._map = np.delete(self._map - np.outer(self._map[:, j], weights / weights[j]), j, 1)
        self._free = np.delete(self._free, j)

    def _interior(self) -> Polytope | None:
        """That of the free inputs, once inequalities that leave no room count as equalities."""
        while True:
            weights, limits, sizes = self._reduced(self._inequalities)
            used, (low, span) = weights.any(1), self._range
            if (limits < -FLAT * sizes)[~used].any():
                raise EmptyError
            if not len(self._free):
                return None
            weights, limits = weights[used], limits[used]
            lengths = np.linalg.norm(weights * span, axis=1)
            A, b = weights * span / lengths[:, None], (limits - weights @ low) / lengths
            inner, radius, touching = largest_ball(A, b)
            if radius < -FLAT / 5:
                raise EmptyError
            b = b + np.abs(weights) @ self._is_whole[self._free] / 2 / lengths
            if (b - A @ inner).min() > FLAT:
                poles = np.where(self._is_log[self._free], -low / span, np.nan)
                return Polytope(A, b, inner, poles)
            tight = (b - A @ inner <= FLAT) & (touching | (radius > FLAT))
            row = self._inequalities[used][tight.argmax() if tight.any() else touching.argmax()]
            level = row[:-1] @ (self._offset + self._map @ (low + span * inner))
            self._eliminate(np.r_[row[:-1], level])


def _tightened(rows: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
    """A smaller box: what each inequality leaves an input when the others are at their best."""
    A, b = rows[:, :-1], rows[:, -1:]
    for _ in range(4):
        room = b - np.minimum(A * low, A * high).sum(1, keepdims=True)
        if (
            room < -_NEGLIGIBLE * np.maximum(np.abs(A * low), np.abs(A * high)).sum(1)[:, None]
        ).any():
            raise EmptyError
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = room.clip(0) / np.abs(A)
        raised = np.where(A < 0, high - reach, low).max(0).clip(low, high)
        low, high = raised, np.where(A > 0, low + reach, high).min(0).clip(raised, high)
    return low, high
