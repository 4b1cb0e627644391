"""What a plain kernel's residuals show of the runs: wrong values, and noise that varies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from gpsample.gp.engine.process import Process
from gpsample.gp.engine.sites import Sites
from gpsample.gp.fitting.calibration import local_surprise
from gpsample.gp.fitting.estimate import Estimate, Member, Screening, Suspect
from gpsample.gp.fitting.prior import noise_terms, process_of
from gpsample.gp.fitting.search import Search
from gpsample.gp.fitting.standardise import standardise
from gpsample.gp.kernels.family import Family

_FEWEST_ROWS = 15
_MANY_ROWS = 300  # beyond which a start, itself an optimum on a subset, serves as the fit
_MOST_SUSPECTS = 4
_NOTICEABLE = 4.0  # local standard deviations, for a run to be looked at with a fit of its own
_WILD = 9.0  # and under that fit, for it to be set aside
_WILD_FOR_NOISE = 5.5  # the same where noise explains the residuals, as their tails are then short
_HARMFUL = 0.3  # of the response's standard deviation; a smaller error is left in
_TAIL = 1.5  # of that deviation: where the others predict a response so far out,
_STEEPER = 4.0  # it may be off in that direction by this many times as much, as tails steepen
_NOISY = 0.3  # the share of noise in the residuals' variance from which it may be uneven
_NOISE_SPREAD = 1.5  # of each coefficient's prior, in the log of the noise variance
_NOISE_EVIDENCE = 4.0  # nats by which uneven noise must win


@dataclass(frozen=True)
class _Pilot:
    process: Process
    noise_share: float
    scaling: Estimate


class Screen:
    """Screens `n` responses `y`, NaN where missing, with fits of the plain kernel `family`."""

    def __init__(self, family: Family, degree: int, U: Tensor, y: Tensor) -> None:
        self._family, self._degree = family, degree
        self._U, self._y = U[y.isfinite()], y[y.isfinite()]

    def run(self, start: Sequence[float] | None) -> Screening:
        """`start` holds the family's parameters from a fit to fewer runs, if there is one."""
        pilot = self._fitted([], start) if len(self._y) >= _FEWEST_ROWS else None
        if pilot is None:
            return Screening()
        suspects: dict[int, Suspect] = {}
        # A gross error hides lesser ones, so each clean fit is looked at again.
        while len(suspects) < _MOST_SUSPECTS:
            kept = [row for row in range(len(self._y)) if row not in suspects]
            new = [kept[i] for i in _candidates(pilot.process)]
            found, clean = self._confirmed([*suspects, *new][:_MOST_SUSPECTS], len(suspects))
            if clean is None:
                break
            suspects, pilot = found, clean
        uneven = _noise_slopes(pilot.process) if pilot.noise_share > _NOISY else []
        return Screening(tuple(suspects.values()), tuple(uneven))

    def _confirmed(self, rows: list[int], known: int) -> tuple[dict[int, Suspect], _Pilot | None]:
        """Those of `rows` that a fit without them finds wild, and that fit; if over `known` are."""
        while len(rows) > known and (clean := self._fitted(rows, None)):
            judged = {row: self._suspect(row, rows, clean) for row in rows}
            found = {row: suspect for row, suspect in judged.items() if suspect}
            if len(found) == len(rows):
                return found, clean
            rows = list(found)
        return {}, None

    def _fitted(self, left_out: list[int], start: Sequence[float] | None) -> _Pilot | None:
        y = self._y.clone()
        y[left_out] = math.nan
        (scaling,), data, informative = standardise(self._U, y[:, None], self._degree, None)
        if not informative:
            return None
        search = Search(self._family, data)
        starts = search.starts() if start is None else search.resumed(np.array([[start]]))
        is_enough = start is None and len(y) > _MANY_ROWS
        fit = search.run(starts, tolerance=math.inf if is_enough else search.tolerance).fit(0)
        member = Member("", fit.parameters[:-1], fit.variance, math.exp(fit.parameters[-1]))
        process = process_of(self._family, scaling, member, self._degree, self._U, y, None)
        return _Pilot(process, fit.loo.noise_share, scaling)

    def _suspect(self, row: int, left_out: list[int], clean: _Pilot) -> Suspect | None:
        process, point = clean.process, self._U[row]
        y = (self._y[row] - clean.scaling.offset) / clean.scaling.scale
        error, deviations = _miss(process, point, y)
        limit = _WILD_FOR_NOISE if clean.noise_share > 0.7 else _WILD
        if abs(error) < _HARMFUL or deviations < limit:
            return None
        expected = float(y) - error  # from the median
        if abs(expected) > _TAIL and 0 < error / expected < _STEEPER:
            return None
        gaps = (self._U - point).norm(dim=1)
        gaps[row] = math.inf
        # Two runs side by side that are off in the same way bear each other out.
        if (nearest := int(gaps.argmin())) in left_out:
            other = (self._y[nearest] - clean.scaling.offset) / clean.scaling.scale
            if _miss(process, self._U[nearest], other)[0] * error > 0:
                return None
        return Suspect(point.tolist(), float(self._y[row]), error, float(gaps.min()))


def _miss(process: Process, point: Tensor, y: Tensor) -> tuple[float, float]:
    """The error of predicting a response, also in the deviations seen near its point."""
    at = Sites(process, point[None])
    prior = process.prior
    variance = at.variance + prior.variance * (prior.noise + at.resolution)
    usual = (process.loo_errors.square() / process.loo_variances).median() / 0.45
    error = y - at.mean
    deviations = error.abs() / (variance * local_surprise(process, at).maximum(usual)).sqrt()
    return float(error), float(deviations)


def _candidates(process: Process) -> list[int]:
    """Runs that stand out, worst first, when they are left out in turn under one fit."""
    rows, taken, count = list(range(len(process))), [], 0
    rest = process
    for _ in range(min(_MOST_SUSPECTS, len(process) // 10)):
        squares = rest.loo_errors.square() / rest.loo_variances
        worst = int((squares * (rest.loo_errors.abs() > _HARMFUL)).argmax())
        if rest.loo_errors[worst].abs() <= _HARMFUL or squares[worst] < 6 * squares.mean():
            break
        taken.append(rows.pop(worst))
        rest = rest.remove(worst)
        if _miss(rest, process.X[taken[-1]], process.y[taken[-1]])[1] > _NOTICEABLE:
            count = len(taken)
    return taken[:count]


def _noise_slopes(process: Process) -> list[float]:
    """The log noise variance as a sum of parabolas in the inputs; nothing if it is even."""
    squares = (process.loo_errors.square() / process.loo_variances).cpu().numpy()
    terms = noise_terms(process.X).cpu().numpy()
    terms = np.hstack([np.ones((len(terms), 1)), terms])
    precision = np.append(0, np.full(terms.shape[1] - 1, _NOISE_SPREAD**-2))
    squares = squares / squares.mean()
    slopes = np.zeros(terms.shape[1])
    information = terms.T @ terms / 2 + np.diag(precision)
    for _ in range(40):  # Fisher scoring, for normal residuals of variance exp(terms @ slopes)
        score = terms.T @ (squares * np.exp(-terms @ slopes) - 1) / 2 - precision * slopes
        slopes += np.linalg.solve(information, score).clip(-1, 1)
    logs = terms @ slopes
    gain = (len(squares) - (logs + squares * np.exp(-logs)).sum() - precision @ slopes**2) / 2
    complexity = np.linalg.slogdet(information[1:, 1:] * _NOISE_SPREAD**2)[1] / 2
    return slopes[1:].tolist() if gain - complexity > _NOISE_EVIDENCE else []
