"""What a plain kernel's residuals show of the runs: wrong values, and noise that varies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from gpsample.gp.engine.process import Process
from gpsample.gp.engine.sites import Sites
from gpsample.gp.fitting.calibration import local_surprise
from gpsample.gp.fitting.doubt import Doubt, extents
from gpsample.gp.fitting.estimate import Estimate, Member, Screening, Suspect
from gpsample.gp.fitting.prior import noise_terms, process_of
from gpsample.gp.fitting.search import Search
from gpsample.gp.fitting.standardise import Response, standardise
from gpsample.gp.fitting.targets import own_points
from gpsample.gp.kernels.family import Family
from gpsample.gp.rules import RULES


@dataclass(frozen=True)
class _Pilot:
    process: Process
    is_noisy: bool
    scaling: Estimate


def screen(
    family: Family,
    degree: int,
    U: Tensor,
    Y: Tensor,
    starts: np.ndarray | None,
    device: torch.device,
) -> list[Screening]:
    """Of `n x b` responses, NaN where missing, by fits of the plain kernel `family`.

    `starts`, `b x p`, holds its parameters from fits to fewer runs, if there are any.
    """
    found, counts = [Screening()] * Y.shape[1], Y.isfinite().sum(0).tolist()
    if max(counts) > 1.4 * RULES.few_runs:
        for j, pilot in _pilots(family, degree, U, Y, starts, device):
            if counts[j] > 1.4 * RULES.few_runs:
                found[j] = _Screen(family, degree, own_points(U, j), Y[:, j], device).run(pilot)
    return found


def _pilots(
    family: Family,
    degree: int,
    U: Tensor,
    Y: Tensor,
    starts: np.ndarray | None,
    device: torch.device,
) -> Iterator[tuple[int, _Pilot]]:
    """The fit of each response that the trend alone does not explain, with its index."""
    scalings, data, informative = standardise(U, Y, degree, None)
    if not informative:
        return
    search = Search(
        family, replace(data, device=device).take(torch.tensor(informative, device=U.device))
    )
    # An earlier optimum serves as it is, and so does one on a subset of many runs.
    is_enough = starts is not None or len(Y) > 2 * RULES.many_runs
    x = search.starts() if starts is None else search.resumed(starts[informative, None])
    optimum = search.run(x, tolerance=math.inf if is_enough else search.tolerance)
    for i, j in enumerate(informative):
        fit, response = optimum.fit(i), Response(own_points(U, j), Y[:, j], None)
        member = Member("", fit.parameters[:-1], fit.variance, math.exp(fit.parameters[-1]))
        process = process_of(family, scalings[j], member, degree, response)
        yield j, _Pilot(process, fit.loo.is_noisy, scalings[j])


class _Screen:
    """Screens one response."""

    def __init__(
        self, family: Family, degree: int, U: Tensor, y: Tensor, device: torch.device
    ) -> None:
        self._family, self._degree, self._device = family, degree, device
        self._U, self._y = U[y.isfinite()], y[y.isfinite()]

    def run(self, pilot: _Pilot) -> Screening:
        suspects, whole = dict[int, Suspect](), pilot
        # A gross error hides lesser ones, or those that bear it out, so each fit is looked at anew.
        for _ in range(RULES.most_suspects):
            kept = [row for row in range(len(self._y)) if row not in suspects]
            rows = [*suspects, *(kept[i] for i in _candidates(pilot.process))]
            rows, known = rows[: RULES.most_suspects], len(suspects)
            # Without a fit, only these runs vary, and so they are the response.
            if len(rows) > known and (clean := self._fitted(rows)):
                suspects, pilot = self._confirmed(rows, clean) or ({}, whole)
            if len(suspects) <= known:
                break
        uneven = _noise_slopes(pilot.process) if pilot.is_noisy else []
        return Screening(tuple(suspects.values()), tuple(uneven))

    def _confirmed(
        self, rows: list[int], clean: _Pilot
    ) -> tuple[dict[int, Suspect], _Pilot] | None:
        """Those of `rows` that a `clean` fit without them finds wild, and that fit; if any are."""
        judged = {row: self._suspect(row, rows, clean) for row in rows}
        found = {row: suspect for row, suspect in judged.items() if suspect}
        if len(found) == len(rows):
            return found, clean
        refitted = self._fitted(list(found)) if found else None
        return self._confirmed(list(found), refitted) if refitted else None

    def _fitted(self, left_out: list[int]) -> _Pilot | None:
        y = self._y.clone()
        y[left_out] = math.nan
        fits = _pilots(self._family, self._degree, self._U, y[:, None], None, self._device)
        return dict(fits).get(0)

    def _suspect(self, row: int, left_out: list[int], clean: _Pilot) -> Suspect | None:
        process, point = clean.process, self._U[row]
        y = (self._y[row] - clean.scaling.offset) / clean.scaling.scale
        # A run where no other has been, such as a factorial's centre, cannot be contradicted.
        doubt = Doubt(extents(process.X), (), point)(point).square().sum()
        error, deviations = _miss(process, point, y, doubt)
        limit = RULES.wild_if_noisy if clean.is_noisy else RULES.wild
        if abs(error) < RULES.harmful or deviations < limit:
            return None
        expected = float(y) - error  # from the median
        if abs(expected) > RULES.tail and 0 < error / expected < RULES.steeper:
            return None
        gaps = (self._U - point).norm(dim=1)
        gaps[row] = math.inf
        # Two runs side by side that are off by much the same bear each other out.
        for other in self._neighbours(row, left_out, process):
            value = (self._y[other] - clean.scaling.offset) / clean.scaling.scale
            if _miss(process, self._U[other], value)[0] / error > 1 / RULES.steeper:
                return None
        return Suspect(point.tolist(), float(self._y[row]), error, float(gaps.min()))

    def _neighbours(self, row: int, left_out: list[int], rest: Process) -> list[int]:
        """Those left out that lie beside this run: by the kernel, or at one end of an input."""
        alike = rest.prior.matrix(self._U, self._U[row, None])[:, 0]
        alike[row] = -1
        ends = (self._U - self._U.clamp(*rest.X.aminmax(dim=0))).sign()
        beside = (ends * ends[row] > 0).any(1) | (alike == alike.max())
        return [other for other in left_out if other != row and beside[other]]


def _miss(
    process: Process, point: Tensor, y: Tensor, doubt: Tensor | float = 0.0
) -> tuple[float, float]:
    """The error of predicting a response, also in the deviations seen near its point."""
    at = Sites(process, point[None])
    prior = process.prior
    variance = at.variance + prior.variance * (prior.noise + at.resolution)
    usual = (process.loo_errors.square() / process.loo_variances).median() / 0.45
    error = y - at.mean
    deviations = (
        error.abs() / (variance * local_surprise(process, at).maximum(usual) + doubt).sqrt()
    )
    return float(error), float(deviations)


def _candidates(process: Process) -> list[int]:
    """Runs that stand out, worst first, when they are left out in turn under one fit."""
    rows, taken, count = list(range(len(process))), [], 0
    rest = process
    for _ in range(min(RULES.most_suspects, len(process) // RULES.few_runs)):
        squares = rest.loo_errors.square() / rest.loo_variances
        worst = int((squares * (rest.loo_errors.abs() > RULES.harmful)).argmax())
        if rest.loo_errors[worst].abs() <= RULES.harmful or squares[worst] < 6 * squares.mean():
            break
        taken.append(rows.pop(worst))
        rest = rest.remove(worst)
        if _miss(rest, process.X[taken[-1]], process.y[taken[-1]])[1] > RULES.wild / 2:
            count = len(taken)
    return taken[:count]


def _noise_slopes(process: Process) -> list[float]:
    """The log noise variance as a sum of parabolas in the inputs; nothing if it is even."""
    squares = (process.loo_errors.square() / process.loo_variances).cpu().numpy()
    terms = noise_terms(process.X).cpu().numpy()
    terms = np.hstack([np.ones((len(terms), 1)), terms])
    precision = np.append(0, np.full(terms.shape[1] - 1, RULES.noise_spread**-2))
    squares = squares / squares.mean()
    slopes = np.zeros(terms.shape[1])
    information = terms.T @ terms / 2 + np.diag(precision)
    for _ in range(40):  # Fisher scoring, for normal residuals of variance exp(terms @ slopes)
        score = terms.T @ (squares * np.exp(-terms @ slopes) - 1) / 2 - precision * slopes
        slopes += np.linalg.solve(information, score).clip(-1, 1)
    logs = terms @ slopes
    gain = (len(squares) - (logs + squares * np.exp(-logs)).sum() - precision @ slopes**2) / 2
    complexity = np.linalg.slogdet(information[1:, 1:] * RULES.noise_spread**2)[1] / 2
    return slopes[1:].tolist() if gain - complexity > RULES.noise_evidence else []
