"""The search for one kernel family's hyperparameters, over starts and responses at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpsample.gp.fitting.estimate import FamilyFit, LeaveOneOut
from gpsample.gp.fitting.likelihood import likelihood
from gpsample.gp.fitting.optimise import minimise
from gpsample.gp.fitting.targets import Targets, own_points
from gpsample.gp.kernels.family import Family
from gpsample.gp.rules import RULES

_LENGTH_SHIFTS = (-3.5, -2.5, -1.7, -0.9, 0.0, 0.9)  # from the prior's centre, in logs
_NOISY_START = np.log(0.03)
_FAINT_NOISE = np.log(1e-10)
_SEARCH_ROWS = 200  # starts are compared on about this many rows, or ten for each input
_FEWEST_STEPS = 4  # of a descent
_SCALE_LIMITS = (0.02, 4.0)  # of a group's spread, relative to the family's own


class Optimum(NamedTuple):
    """The fits of `b` responses."""

    x: np.ndarray  # b x p: the parameters
    scales: np.ndarray  # b x g: of each group's spread
    variance: np.ndarray  # b
    cost: np.ndarray  # b: minus the log evidence, by Laplace's approximation
    loo: np.ndarray  # b x 3, as in `Likelihood`
    freedom: np.ndarray  # b: how many parameters the data, and not the prior, determined
    covariance: np.ndarray  # b x p x p: of the parameters

    @staticmethod
    def best_of(optima: Sequence["Optimum"]) -> "Optimum":
        """For each response, the one of least cost."""
        stacked = Optimum(*map(np.stack, zip(*optima, strict=True)))
        best = np.nan_to_num(stacked.cost, nan=np.inf).argmin(0)
        return Optimum(*(field[best, np.arange(len(best))] for field in stacked))

    def fit(self, j: int) -> FamilyFit:
        """The record of response `j`."""
        return FamilyFit(
            parameters=self.x[j].tolist(),
            prior_scales=self.scales[j].tolist(),
            variance=float(self.variance[j]),
            loo=LeaveOneOut(*self.loo[j].tolist()),
            effective_parameters=float(self.freedom[j]),
        )


def _ranked(trials: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`b x s x p` trials in the order of their `b s` values."""
    order = values.reshape(trials.shape[:2]).argsort(1, kind="stable")
    return np.take_along_axis(trials, order[..., None], axis=1)


class _Kept:
    """Each response's best evaluation of late, as the next stage of a search starts from it."""

    def __init__(self, b: int, p: int) -> None:
        self.x, self.value = np.full((b, p), np.nan), np.full(b, np.inf)
        self.fields: np.ndarray | None = None

    def offer(
        self, problems: np.ndarray, x: np.ndarray, value: np.ndarray, fields: np.ndarray
    ) -> None:
        if self.fields is None:
            self.fields = np.empty((len(self.x), fields.shape[1]))
        rows = np.flatnonzero(value <= self.value[problems])
        rows = rows[np.argsort(-value[rows])]  # of a response's several rows, the last stays
        own = problems[rows]
        self.x[own], self.value[own], self.fields[own] = x[rows], value[rows], fields[rows]


class Search:
    """Minimises minus the log posterior density of `family` on each response of `data`."""

    def __init__(self, family: Family, data: Targets) -> None:
        self.family, self.data = family, data
        parameters = [*family.parameters, *data.parameters]
        table = np.array([p[:5] for p in parameters], dtype=float).reshape(-1, 5)
        self.centre, self._spread, self._low, self._high, self._is_length = table.T
        self._high = np.where(
            self._is_length, self._high.clip(max=np.log(data.longest)), self._high
        )
        groups = sorted({p.group for p in parameters} - {""})
        self._members = np.array([[p.group == g for p in parameters] for g in groups], dtype=float)
        self._members = self._members.reshape(len(groups), len(parameters))
        # Gains in evidence grow with the rows, and a step's cost faster still.
        excess = max(1.0, data.rows / RULES.many_runs)
        self.tolerance = 0.3 * min(excess**2, 10)  # in nats, of a flexible family's descent
        steps = max(round(family.iterations / excess), _FEWEST_STEPS)
        self._iterations = steps if family.parent else family.iterations
        self._kept = _Kept(len(data.y), len(parameters))

    def run(
        self,
        starts: np.ndarray,
        scales: np.ndarray | None = None,
        tolerance: float | None = None,
        iterations: int | None = None,
    ) -> Optimum:
        """The best optimum from `b x s x p` starts, with the groups' spreads adapted to it."""
        problems, warm = np.arange(len(starts)), scales is not None
        if scales is None:
            scales = np.ones((len(starts), len(self._members)))
        tolerance = tolerance or (self.tolerance if self.family.parent else 0.02)
        if len(self._members):
            x = starts[:, 0] if warm else self._polish(starts, scales, max(1.0, tolerance))
            shrunk, scales = self._adapt(x, scales)
            starts = self.best(np.stack([x, shrunk], axis=1), scales, derive=True)
        x = self._descend(starts, scales, tolerance, min(iterations or 99, self._iterations))[:, 0]
        if not self.family.parent:
            x = self._escape(x)
        spread = self._spreads(scales)
        cost, _, curvature = self._objective(x, problems, spread)
        freedom, covariance = np.full(len(x), float(x.shape[1])), np.zeros((len(x), 0, 0))
        if curvature is not None:
            outer = spread[:, None] * spread[..., None]
            covariance = np.linalg.pinv(curvature * outer, hermitian=True) * outer
            p = len(self.family.parameters)  # every family pays alike for noise, through its prior
            relative = (curvature * spread[:, None] * spread[..., None])[:, :p, :p]
            cost = cost + np.linalg.slogdet(relative)[1] / 2
            freedom -= np.trace(np.linalg.inv(relative), axis1=1, axis2=2)
        cost = cost + (scales > 2 * _SCALE_LIMITS[0]).sum(1)  # a nat for each group in use
        _, variance, _, loo, *_ = self._likelihood(x)
        return Optimum(x, scales, variance, cost, loo, freedom, covariance)

    def starts(self) -> np.ndarray:
        """Promising starts, `b x s x p`, found with no earlier fit to go by."""
        (b, n), p = self.data.y.shape, len(self.centre)
        if subset := self.data.subset(max(_SEARCH_ROWS, 10 * self.data.width, n // 4)):
            coarse = Search(self.family, subset)
            found = coarse._polish(coarse.starts(), None, tolerance=0.5)[:, None]
            return self.reconsidered(found)
        grid = self.centre + np.outer(_LENGTH_SHIFTS, self._is_length)
        starts = [self.best(np.broadcast_to(grid, (b, len(grid), p)))]
        grid = grid[2:].copy()
        if self.data.estimate_noise:
            grid[:, -1] = _NOISY_START
            starts.append(self.best(np.broadcast_to(grid, (b, len(grid), p))))
        else:
            starts.append(starts[0] + self._is_length)
        return np.concatenate(starts, axis=1)

    def resumed(self, earlier: np.ndarray) -> np.ndarray:
        """A start, `b x 1 x p`, from the optima of that shape on fewer rows."""
        if not self.data.estimate_noise or not (noisy := earlier[..., -1:] > _FAINT_NOISE).any():
            return earlier
        return np.where(noisy, self.reconsidered(earlier), earlier)

    def reconsidered(self, found: np.ndarray) -> np.ndarray:
        """Few rows can mistake detail or a high power for noise, so clean fits get another look."""
        clean = found.copy()
        if self.data.estimate_noise:
            clean[..., -1] = self.centre[-1]
        shorter = [clean - shift * self._is_length for shift in (1.0, 2.0)]
        long = np.broadcast_to(self.centre + _LENGTH_SHIFTS[-1] * self._is_length, found.shape)
        return self.best(np.concatenate([found, *shorter, long], axis=1))

    def refined(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """For one response, a rough optimum near `x` and minus its log likelihood."""
        starts = np.array([[x, x]])
        if self.data.estimate_noise:
            starts[0, 1, -1] = max(x[-1], _NOISY_START)
        found = self._polish(self.best(starts), None, self.tolerance)
        return found[0], float(self._likelihood(found)[0][0])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """That of minus the log likelihood, for one response."""
        return self._likelihood(x[None])[2][0]

    def extended(self, radial: np.ndarray) -> np.ndarray:
        """Starts, `b x s x p`, from the `b` optima of a radial kernel on the same data."""
        data, d, found = self.data, self.data.width, []
        used = torch.ones_like(data.y).bool() if data.used is None else data.used > 0
        for j, (plain, y, rows) in enumerate(zip(radial, data.y, used, strict=True)):
            shapes = self.family.extend(plain[:d], own_points(data.X, j)[rows], y[rows].numpy())
            found.append(np.hstack([shapes, np.tile(plain[d:], (len(shapes), 1))]))
        starts = np.array(found)
        if data.estimate_noise and self.family.is_local:
            starts[..., -1] = starts[..., -1].clip(max=-7)
        if self.family.racers == 1:
            return self.best(starts)
        starts = self.best(starts, count=self.family.racers)
        return self._descend(starts, None, self.tolerance, _FEWEST_STEPS)[:, :2]

    def continued(self, earlier: np.ndarray, scales: np.ndarray) -> Optimum:
        """A few steps from a flexible family's optima, `b x 1 x p`, on fewer rows.

        The next fit goes on from there, so over a study they follow the optimum at little cost.
        """
        start = self.best(self.family.loosened(earlier), scales, derive=True)
        return self.run(start, scales, iterations=RULES.warm_steps)

    def best(
        self,
        trials: np.ndarray,
        scales: np.ndarray | None = None,
        *,
        derive: bool = False,
        count: int = 1,
    ) -> np.ndarray:
        """The best of `b x s x p` trials for each response, `b x count x p`."""
        b, s, p = trials.shape
        if s == 1:
            return trials
        trials, problems = trials.clip(self._low, self._high), np.arange(b).repeat(s)
        spread, self._kept.value[:] = self._spreads(scales)[problems], np.inf
        value = self._objective(trials.reshape(b * s, p), problems, spread, derive=derive)[0]
        return _ranked(trials, value)[:, :count]

    def _spreads(self, scales: np.ndarray | None) -> np.ndarray:
        """The priors' spreads for each response, `b x p`."""
        if scales is None:
            return np.broadcast_to(self._spread, (len(self.data.y), len(self._spread)))
        return self._spread * np.exp(np.log(scales) @ self._members)

    def _polish(
        self, starts: np.ndarray, scales: np.ndarray | None, tolerance: float
    ) -> np.ndarray:
        """The best optimum from `b x s x p` starts, `b x p`."""
        return self._descend(starts, scales, tolerance, self._iterations)[:, 0]

    def _descend(
        self, starts: np.ndarray, scales: np.ndarray | None, tolerance: float, iterations: int
    ) -> np.ndarray:
        """Where `b x s x p` starts lead, the best first."""
        b, s, p = starts.shape
        problems = np.arange(b).repeat(s)
        spread, self._kept.value[:] = self._spreads(scales)[problems], np.inf
        x, value = minimise(
            lambda x, live: self._objective(x, problems[live], spread[live]),
            starts.reshape(b * s, p),
            self._low,
            self._high,
            starts=s,
            tolerance=tolerance,
            iterations=iterations,
        )
        return _ranked(x.reshape(b, s, p), value)

    def _escape(self, x: np.ndarray) -> np.ndarray:
        """Optima with very unequal lengths are often false. Try them levelled and mirrored."""
        at = self._is_length.astype(bool)
        if (
            at.sum() < 2
            or self.data.rows > 300
            or not (unequal := np.ptp(x[:, at], 1) >= 1.4).any()
        ):
            return x
        low, high = x[:, at].min(1, keepdims=True), x[:, at].max(1, keepdims=True)
        trials = x[:, None].repeat(4, axis=1)
        for i, lengths in enumerate([high, (low + high) / 2, low + high - x[:, at]], 1):
            trials[:, i, at] = lengths
        start = np.where(unequal[:, None, None], self.best(trials), x[:, None])
        return x if np.array_equal(start[:, 0], x) else self._polish(start, None, tolerance=0.02)

    def _adapt(self, x: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scales of greatest evidence, and the optimum under them, for a likelihood taken as
        quadratic around `x` (the fixed-point rule of MacKay 1992)."""
        _, _, gradient, _, information = self._likelihood(x)
        pull = information @ (x - self.centre)[..., None] - gradient[..., None]
        for _ in range(6):
            precision = self._spreads(scales) ** -2.0
            inverse = np.linalg.inv(information + precision[..., None] * np.eye(x.shape[1]))
            offset = (inverse @ pull)[..., 0]
            determined = (1 - inverse.diagonal(axis1=1, axis2=2) * precision) @ self._members.T
            size = (offset / self._spread) ** 2 @ self._members.T
            scales = np.sqrt(size / determined.clip(1e-9)).clip(*_SCALE_LIMITS)
        return self.centre + offset, scales

    def _objective(
        self, x: np.ndarray, problems: np.ndarray, spread: np.ndarray, *, derive: bool = True
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Its value, gradient and curvature; without `derive`, only the value is complete."""
        fields = self._fields(x, problems, derive=derive)
        value, _, *derivatives = _unpacked(fields, x.shape[1])
        z, p = (x - self.centre) / spread, len(self.family.parameters)
        penalty, slope = self.family.penalty(x[:, :p])
        value, gradient = value + (z**2).sum(1) / 2 + penalty, z / spread
        gradient[:, :p] += slope
        if derive:
            gradient += derivatives[0]
            self._kept.offer(problems, x, value, fields)
        if len(derivatives) < 3:
            return value, gradient, None
        return value, gradient, derivatives[2] + np.eye(x.shape[1]) / spread[..., None] ** 2

    def _likelihood(self, x: np.ndarray) -> list[np.ndarray]:
        """The fields that `likelihood` fills, at one row of `x` for each response."""
        return _unpacked(self._fields(x, np.arange(len(x)), derive=True), x.shape[1])

    def _fields(self, x: np.ndarray, problems: np.ndarray, *, derive: bool) -> np.ndarray:
        """The same side by side, for any rows."""
        kept = self._kept
        if not derive or kept.fields is None or (new := (x != kept.x[problems]).any(1)).all():
            return self._evaluate(x, problems, derive=derive)
        fields = kept.fields[problems]
        if new.any():
            fields[new] = self._evaluate(x[new], problems[new], derive=derive)
        return fields

    def _evaluate(self, x: np.ndarray, problems: np.ndarray, *, derive: bool) -> np.ndarray:
        def packed(theta: Tensor, data: Targets, nugget: float) -> Tensor:
            found = likelihood(self.family, theta, data, nugget, derive=derive)
            return torch.cat([f.reshape(len(theta), -1) for f in found if f is not None], dim=1)

        is_plain = self.family.hand_derived and self.data.device.type == "cpu"
        with torch.inference_mode(is_plain), torch.no_grad():
            fields = self.data.evaluate(packed, x, problems, self.data.rows)
        fields[np.isnan(fields[:, 0]), 0] = np.inf
        fields[:, 1:][~np.isfinite(fields[:, 1:])] = 0
        return fields


def _unpacked(fields: np.ndarray, p: int) -> list[np.ndarray]:
    """Those of a `Likelihood` of `p` parameters, from rows that hold them side by side."""
    parts = [fields[:, 0], fields[:, 1]]
    if fields.shape[1] > 2:
        parts += [fields[:, 2 : 2 + p], fields[:, 2 + p : 5 + p]]
    if fields.shape[1] > 5 + p:
        parts.append(fields[:, 5 + p :].reshape(-1, p, p))
    return parts
