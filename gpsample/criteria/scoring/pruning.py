"""The candidates that may win, found from upper bounds on their scores."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from gpsample._support.memory import chunk_entries, map_rows
from gpsample.criteria.scoring.candidates import Candidates
from gpsample.criteria.scoring.plan import Plan, distance_to_samples
from gpsample.gp.engine.bounds import Bounds, Neighbourhoods

_PILOT = 16_384  # candidates, at most, on which the bounds are first tried
_LEADERS = 256  # of the highest bounds, whose exact scores set the bar for the rest
_HOPELESS = 0.95  # of the candidates; where more survive, tighter bounds still leave three in four


class _Effort(NamedTuple):
    """How tight the bounds are."""

    neighbours: int
    by_kernel: bool


_EFFORTS = (_Effort(20, False), _Effort(40, True), _Effort(100, True))


class _Bounder:
    """Upper bounds on a plan's scores."""

    def __init__(self, plan: Plan, candidates: Candidates, effort: _Effort) -> None:
        self._plan, self._space, self._effort = plan, candidates.space, effort
        self._device = plan.clearance.device
        self._near = [
            [Neighbourhoods(member, effort.neighbours) for member in process.members]
            for process in plan.processes
        ]

    def contenders(self, X: Tensor, allowed: Tensor | None) -> Tensor:
        """Which rows of `X` have a bound that reaches the best exact score among the leaders."""
        bounds = self._bounds(X)
        if allowed is not None:
            bounds.masked_fill_(~allowed.to(self._device), -math.inf)
        top, rows = bounds.topk(min(_LEADERS, len(X)))
        width = sum(map(len, self._plan.processes))
        scores = map_rows(self._scores, X[rows.to(X.device)].to(self._device), width, self._device)
        bar = scores.where(top > -math.inf, -math.inf).max()
        return bounds >= bar - 1e-9 * bar.abs()

    def _bounds(self, X: Tensor) -> Tensor:
        result = torch.empty(len(X), dtype=torch.float64, device=self._device)
        rows = max(1024, 3 * chunk_entries(self._device) // max(self._space.width, 6))
        for start in range(0, len(X), rows):
            U = self._space.encode(X[start : start + rows].to(self._device))
            result[start : start + rows] = self._plan.combined(self._by_output(U))
        return result.nan_to_num_(math.inf, math.inf, -1e308)

    def _by_output(self, U: Tensor) -> list[Tensor]:
        values, plan = [], self._plan
        for formula, process, near in zip(plan.formulas, plan.processes, self._near, strict=True):
            sites = Bounds(process, U, near, by_kernel=self._effort.by_kernel)
            value = formula(sites)  # type: ignore[arg-type]
            if sites.has_slack:
                sites.side = -1
                value = value.maximum(formula(sites))  # type: ignore[arg-type]
            values.append(value)
        return values

    def _scores(self, X: Tensor) -> Tensor:
        sites = self._plan.sites(self._space.encode(X))
        return self._plan.eligible(self._plan.evaluate(sites), distance_to_samples(sites))


def contenders(plan: Plan, candidates: Candidates, allowed: Tensor | None) -> Tensor | None:
    """The rows among which the best lies; None if it is quicker to score all.

    Ever tighter bounds are tried on a sample of the rows, until tighter ones would not pay.
    """
    X, n = candidates.X, max(map(len, plan.processes))
    if any(not process.prior.has_cheap_kernel for process in plan.processes):
        return None
    step = max(32, len(X) // _PILOT)
    chosen, least = None, 0.8  # the cost, as a share of that of scoring all
    for effort in _EFFORTS:
        setting_up, bounding = _costs(effort, n, len(X))
        if setting_up > least / 10 or setting_up + bounding > least or len(X) < 32 * _LEADERS:
            break
        bounder = _Bounder(plan, candidates, effort)
        sample = bounder.contenders(X[::step], None if allowed is None else allowed[::step])
        share = sample.double().mean().item()
        if bounding + share < least:
            chosen, least = bounder, bounding + share
        if effort.by_kernel and share > _HOPELESS:
            break
    if chosen is None:
        return None
    rows = chosen.contenders(X, allowed).nonzero()[:, 0]
    return rows.to(X.device) if len(rows) < len(X) else None


def _costs(effort: _Effort, n: int, count: int) -> tuple[float, float]:
    """Of setting the bounds up, and of using them, over that of scoring `count` rows exactly.

    The unit of work is one value of the kernel. A product in a large solve takes 1/256 of that.
    """
    k, exact = effort.neighbours, n * (1 + n / 256)
    setting_up = n * (n + 4 * k * k) / count
    return setting_up / exact, (n * (1 + effort.by_kernel) / 8 + k * (2 + k / 64) + 40) / exact
