"""The search for an aim's local optima: from many starts at once, then each polished alone."""

import math
import warnings
from functools import lru_cache

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from gpsample.questions.aim import Aim, Values
from gpsample.space.space import Choice, Real, Space

_SAMPLED, _CLIMBERS, _CHILDREN, _GENERATIONS = 8192, 32, 16, 50
_APART = 0.05  # on the unit cube: the least distance between two optima
_NEARLY, _MET = 0.02, 1e-7  # of its spread, by which an equality may be missed at first and at last
_INSIDE = 1e-9  # of its spread, by which an inequality is kept beyond the mean's rounding
_STEP = 1e-4  # of a difference quotient, wide enough to bridge the mean's rounding


class Climb:
    """Points are `N x d` in the user's units, on the CPU."""

    def __init__(self, aim: Aim, seed: int) -> None:
        self._aim, self._space, self._rng = aim, aim.model.space, np.random.default_rng(seed)
        space, runs = self._space, aim.model.train_X.cpu()
        runs = runs[space.contains(runs)]
        self._points = torch.cat([space.sample(_SAMPLED, seed=seed, margin=0.03), runs])
        self._values = aim(self._points)
        self._cost_scale = _spreads(self._values.cost[:, None])[0]
        self._scales = _spreads(self._values.margins)
        # The mean rounds differently in batches of other sizes, and a condition must hold in all.
        alone = torch.cat([aim(x[None]).margins for x in self._points[:12]])
        rounding = (alone - self._values.margins[: len(alone)]).abs().amax(0)
        self._room = _INSIDE + (10 * rounding / self._scales).clamp_max(_NEARLY)
        self._reals = [k for k, v in enumerate(space.variables) if isinstance(v, Real)]
        self._line = Space([space.variables[k] for k in self._reals] or [(0, 1)])

    def optima(self, count: int) -> tuple[Tensor, Tensor]:
        """Up to `count` distinct points, best first, and how far each breaks the conditions."""
        ranked = self._points[self._order(self._values, _NEARLY)[: _SAMPLED // 4]]
        width = 0.25 * len(self._space) ** 0.5
        starts = torch.cat([self._distinct(ranked, width * s, _CLIMBERS // 2) for s in (1, 0.3)])
        X = self._evolved(starts)
        X = self._distinct(X[self._order(self._aim(X), _NEARLY)], _APART, 2 * count + 2)
        X = torch.stack([self._polished(x) for x in X]) if self._reals else X
        X = self._distinct(X[self._order(self._aim(X), _MET)], _APART, count)
        return X, self._violation(self._aim(X), _MET, room=0.0)

    def _violation(self, values: Values, tolerance: float, room: float = 0.5) -> Tensor:
        """An inequality must hold by this share of its `room`, unless it holds exactly."""
        margins = values.margins / self._scales
        kept = margins + room * self._room * (margins != 0)
        excess = torch.where(self._aim.is_equality, margins.abs() - tolerance, kept)
        excess = excess[:, self._aim.is_asked]  # the space's own are kept by `allows`
        return excess.clamp_min(0).sum(1).where(values.cost.isfinite(), math.inf)

    def _order(self, values: Values, tolerance: float) -> Tensor:
        """Points that meet the conditions by their cost, and then the others by how nearly."""
        return torch.from_numpy(np.lexsort([values.cost, self._violation(values, tolerance)]))

    def _distinct(self, ranked: Tensor, distance: float, count: int) -> Tensor:
        U, rows = self._space.encode(ranked), list[int]()
        free = torch.ones_like(U[:, 0]).bool()
        while len(rows) < count and free.any():
            rows.append(int(free.nonzero()[0]))
            free &= (U - U[rows[-1]]).norm(dim=1) > distance
        return ranked[rows]

    def _evolved(self, X: Tensor) -> Tensor:
        """Each point gives way to its best child, and takes its step from how that went."""
        b, steps = len(X), np.full(len(X), 0.1)
        rows = np.arange(b)
        for _ in range(_GENERATIONS):
            sizes = steps[:, None] * np.exp(0.7 * self._rng.normal(size=(b, _CHILDREN)))
            children = self._mutated(X.repeat_interleave(_CHILDREN, 0), sizes.ravel())
            family = torch.cat([X[:, None], children.view(b, _CHILDREN, -1)], dim=1)
            values = self._aim(points := family.flatten(0, 1))
            broken = self._violation(values, _NEARLY).where(self._space.allows(points), math.inf)
            best = np.lexsort([values.cost.view(b, -1), broken.view(b, -1)])[:, 0]
            X = family[rows, best]
            steps = np.where(best > 0, 1.2 * sizes[rows, best - 1], 0.6 * steps).clip(1e-5, 0.3)
        return X

    def _mutated(self, X: Tensor, steps: np.ndarray) -> Tensor:
        """Some of each point's inputs moved; one that is discrete, only now and then."""
        rng, (n, d), X = self._rng, X.shape, X.clone()
        if self._reals:
            chosen = rng.random((n, len(self._reals))) < rng.choice([0.3, 1.0], (n, 1))
            moves = torch.from_numpy(steps[:, None] * rng.normal(size=chosen.shape) * chosen)
            U = self._line.encode(X[:, self._reals]) + moves
            X[:, self._reals] = self._line.from_unit(U.clamp(0, 1))
        rate = (0.4 if self._reals else 1.5) / max(d - len(self._reals), 1)
        for k, v in enumerate(self._space.variables):
            if isinstance(v, Choice):
                values = rng.integers(0, v.high + 1, n)
            elif not isinstance(v, Real):
                jumps = rng.choice([-1, 1], n) * np.floor((v.high - v.low) ** rng.random(n) ** 3)
                values = (X[:, k].numpy() + jumps).clip(v.low, v.high)
            else:
                continue
            X[:, k] = X.new_tensor(
                np.where(rng.random(n) < min(rate, 0.7), values, X[:, k].numpy())
            )
        return self._balanced(X)

    def _balanced(self, X: Tensor) -> Tensor:
        """Back on the constraint's equalities, if a few tries can keep that within the bounds."""
        for _ in range(4 * self._space.has_equalities):
            X = self._space.rebalanced(X.clamp(*self._space.bounds))
        return X.clamp(*self._space.bounds)

    def _polished(self, x: Tensor) -> Tensor:
        """By sequential quadratic programming in the real inputs; `x` if that is no better."""
        k, equal = len(self._reals), self._aim.is_equality.numpy()
        offsets = _STEP * np.vstack([np.zeros(k), np.eye(k), -np.eye(k)])

        def points(U: np.ndarray) -> Tensor:
            X = x.repeat(len(U), 1)
            X[:, self._reals] = self._line.from_unit(torch.from_numpy(U))
            return X

        @lru_cache(maxsize=4)
        def local(*u: float) -> tuple[np.ndarray, np.ndarray]:
            """The scaled cost and margins at a point, and their gradients."""
            U = (np.array(u) + offsets).clip(0, 1)
            cost, margins = self._aim(points(U))
            F = torch.cat([cost[:, None] / self._cost_scale, margins / self._scales], 1).numpy()
            F = np.nan_to_num(F, posinf=1e100)
            return F[0], (
                (F[1 : k + 1] - F[k + 1 :]) / (U[1 : k + 1] - U[k + 1 :]).sum(1)[:, None]
            ).T

        start = self._line.encode(x[self._reals]).numpy()
        moving = local(*start)[1][1:].any(1)
        constraints = [
            {
                "type": kind,
                "fun": lambda u, at=at, room=room: (
                    -local(*u)[0][1:][at] - room * self._room.numpy()[at]
                ),
                "jac": lambda u, at=at: -local(*u)[1][1:][at],
            }
            for kind, at, room in (("eq", moving & equal, 0), ("ineq", moving & ~equal, 1))
            if at.any()
        ]
        with warnings.catch_warnings(action="ignore"):
            result = minimize(
                lambda u: (local(*u)[0][0], local(*u)[1][0].copy()),
                start,
                jac=True,
                method="SLSQP",
                bounds=[(0, 1)] * k,
                constraints=constraints,
                options={"maxiter": 40, "ftol": 1e-10},
            )
        end = np.nan_to_num(result.x).clip(0, 1)
        end = np.where(np.abs(end - end.round()) < 1e-10, end.round(), end)
        shares = np.array([1, 1 - 1e-6, 0.999, 0.9, 0])[:, None]  # in case it ended just outside
        X = self._balanced(points(start + shares * (end - start)))
        X = torch.cat([X[self._space.allows(X)], x[None]])
        return X[self._order(self._aim(X), _MET)[0]]


def _spreads(values: Tensor) -> Tensor:
    """Of each column, undisturbed by a few huge values."""
    finite = values.where(values.abs() < 1e99, math.nan)
    spreads = (finite - finite.nanmedian(0).values).abs().nanmedian(0).values.nan_to_num(0)
    return spreads.where(spreads > 0, 1)
