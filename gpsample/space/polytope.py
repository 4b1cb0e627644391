"""Uniform points of a convex polytope of any shape, by hit-and-run (Smith 1984)."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

FLAT = 1e-9  # a polytope that holds no ball of this radius has no interior
_CHAINS = 1024
_ROUNDS = 5  # of walking, each along the axes of the last round's points
_ROUNDING = 1e-14
_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class EmptyError(Exception):
    """No point meets the conditions."""


class _Line(NamedTuple):
    """A direction, by only the coordinates that it changes and the faces that it is not along."""

    moving: np.ndarray
    speeds: np.ndarray
    faces: np.ndarray
    rates: np.ndarray  # at which it nears them


def largest_ball(A: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Within `A z <= b`, whose rows have length 1: its centre, its radius, and the rows that
    bound it. The radius is negative if there is no such point."""
    from scipy.optimize import linprog  # late: only a linear constraint needs it

    aim = np.r_[np.zeros(A.shape[1]), -1.0]
    result = linprog(aim, np.c_[A, np.ones(len(A))], b, bounds=(None, None), options=_TOLERANCES)
    if not result.success:
        raise EmptyError
    return result.x[:-1], float(result.x[-1]), result.ineqlin.marginals < -1e-9


class Polytope:
    """The points with `A z <= b`, of which `inner` lies well inside.

    Where a coordinate has a finite pole, its density is `1 / (z - pole)`: it is uniform in the log.
    """

    def __init__(self, A: np.ndarray, b: np.ndarray, inner: np.ndarray, poles: np.ndarray) -> None:
        self._A, self._b, self._inner, self._poles = A, b, inner, poles
        self._logs = np.flatnonzero(np.isfinite(poles))

    def contains(self, Z: np.ndarray) -> np.ndarray:
        return (self._b >= Z @ self._A.T).all(1)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """`count x k` points, each the end of its own walk from a point that is already uniform."""
        starts, axes = self._settled
        blocks = np.array_split(rng.permutation(max(count, _CHAINS))[:count], -(-count // 2048))
        return np.vstack([self._walk(starts[rows % _CHAINS], axes, rng) for rows in blocks])

    def stretched(self, Z: np.ndarray, factor: float) -> np.ndarray:
        """Points moved out from the centre by `factor`, or else as far as a face."""
        offsets = Z - self.centre
        reach = (offsets @ self._A.T / (self._b - self._A @ self.centre)).max(1, keepdims=True)
        return self.centre + offsets / np.maximum(1 / factor, reach * (1 + 1e-7))

    @cached_property
    def centre(self) -> np.ndarray:
        """The analytic centre, by damped Newton steps."""
        z = self._inner
        for _ in range(500):
            scaled = self._A / (self._b - self._A @ z)[:, None]
            step = np.linalg.lstsq(scaled, -np.ones(len(scaled)), rcond=1e-14)[0]
            length = np.linalg.norm(scaled @ step)
            z = z + step / (1 + length)
            if length < 0.01:
                break
        return z

    @cached_property
    def _settled(self) -> tuple[np.ndarray, np.ndarray]:
        """Uniform points, and axes (as rows) along which the polytope is about round."""
        rng, slack = np.random.default_rng(0), self._b - self._A @ self.centre
        _, curvatures, directions = np.linalg.svd(self._A / slack[:, None], full_matrices=False)
        Z, axes = np.tile(self.centre, (_CHAINS, 1)), directions / curvatures[:, None]
        for _ in range(_ROUNDS):
            Z = self._walk(Z, axes, rng)
            _, spreads, directions = np.linalg.svd(Z - Z.mean(0), full_matrices=False)
            axes = directions * spreads[:, None]
        return Z, axes

    @cached_property
    def _edges(self) -> list[_Line]:
        """The directions that each leave one of the `k` nearest faces and run along the others.

        They suit a simplex or a thin slab. In a mixture, each trades one part for another.
        """
        from scipy.linalg import qr

        scaled = self._A / (self._b - self._A @ self.centre)[:, None]
        nearest = qr(scaled.T, mode="r", pivoting=True)[1][: len(self.centre)]
        return list(map(self._line, np.linalg.inv(self._A[nearest]).T))

    def _line(self, direction: np.ndarray) -> _Line:
        direction = direction / np.abs(direction).max()
        direction[np.abs(direction) < _ROUNDING] = 0
        rates = self._A @ direction
        moving, faces = np.flatnonzero(direction), np.flatnonzero(np.abs(rates) > _ROUNDING)
        return _Line(moving, direction[moving, None], faces, rates[faces, None])

    def _walk(self, Z: np.ndarray, axes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Sweeps over the edges, the coordinates with a pole, and one random direction."""
        Z, k = Z.T.copy(), Z.shape[1]
        lines = self._edges + list(map(self._line, np.eye(k)[self._logs]))
        for _ in range(min(8 + 2 * k, 24)):
            slack = self._b[:, None] - self._A @ Z
            for j in rng.permutation(len(lines)):
                self._step(Z, slack, lines[j], rng)
            self._step(Z, slack, self._line(rng.normal(size=k) @ axes), rng)
        return Z.T

    def _step(
        self, Z: np.ndarray, slack: np.ndarray, line: _Line, rng: np.random.Generator
    ) -> None:
        """Move each column of `Z` to a random place on its chord, and keep its `slack` current."""
        nearness = line.rates / slack[line.faces].clip(1e-300)
        back, ahead, u = 1 / nearness.min(0), 1 / nearness.max(0), rng.random(Z.shape[1])
        distance, is_log = back + u * (ahead - back), np.isfinite(self._poles[line.moving])
        if is_log.any():
            logs, speeds = line.moving[is_log], line.speeds[is_log]
            heights = Z[logs] - self._poles[logs, None]
            if len(logs) == 1:
                ends = (heights + speeds * [back, ahead]).clip(-self._poles[logs[0]])
                distance = (ends[0] * (ends[1] / ends[0]) ** u - heights[0]) / speeds[0]
            else:  # Metropolis's rule keeps their density
                growth = (1 + speeds * distance / heights).prod(0)
                distance *= rng.random(len(distance)) * growth < 1
        Z[line.moving] += line.speeds * distance
        slack[line.faces] -= line.rates * distance


def stratified(Z: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """One of the points from each of `count` compact cells that hold equally many."""
    if count == 1:
        return Z[[rng.integers(len(Z))]]
    ordered, first = Z[Z[:, Z.std(0).argmax()].argsort()], count // 2
    cut = len(Z) * first // count
    halves = stratified(ordered[:cut], first, rng), stratified(ordered[cut:], count - first, rng)
    return np.vstack(halves)
