"""The base of every criterion: one formula, served as `forward`, `score` and `select`."""

from __future__ import annotations

import functools
import inspect
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypedDict

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.input_constructors import acqf_input_constructor
from torch import Tensor
from torch.nn.functional import softplus

from gpsample._checks import Table, as_tensor, require_count
from gpsample._memory import halving, map_rows
from gpsample.criteria.candidates import Candidates
from gpsample.criteria.situation import Progress, Situation, forecast, surprise
from gpsample.errors import ExhaustedError, InputError
from gpsample.kriging.adapter import reduce
from gpsample.kriging.model import Kriging
from gpsample.kriging.process import Process
from gpsample.kriging.sites import Sites
from gpsample.space import SpaceLike, as_space

Formula: TypeAlias = Callable[[Sites], Tensor]

_SAME = 1e-7  # on the unit cube, closer than this counts as already sampled


class Options(TypedDict, total=False):
    """The keyword arguments of `Criterion`, which every criterion takes."""

    bounds: SpaceLike | None
    reference: Table | None
    output_weights: Sequence[float] | None
    previous: Criterion | None


class _Plan(NamedTuple):
    """A criterion made ready for one pick."""

    processes: Sequence[Process]
    formulas: list[Formula]
    clearance: Tensor


def _distance(chunk: list[Sites]) -> Tensor:
    """The distance to the nearest sample of any output."""
    return functools.reduce(torch.minimum, (sites.distance for sites in chunk))


class Criterion(AcquisitionFunction):
    """A refinement criterion: large where a run would improve the surrogate.

    Distances are measured on the unit cube. A pending point counts as a sample whose response
    equals the predicted mean, which moves variances, cells and leave-one-out errors alike.

    Args:
        model: A `Kriging`, or an exact GP such as `SingleTaskGP`, read as it is now.
        X_pending: Points under way, `p x d`.
        bounds: The domain, as `Space` takes it. By default a `Kriging`'s own; for another model,
            those of its `Normalize` transform, else the box around its data.
        reference: Points that stand for the domain in integrals and normalisers, `M x d`; draw
            them from a density to weight by it. By default, Sobol points.
        output_weights: The weight of each of the `m` outputs' standardised scores in their sum.
        previous: In a loop of your own, the criterion that chose the model's last training row.
            Criteria with a state go on from it.
    """

    #: The power of the response's units that the score has.
    units = 2
    #: Whether `formula` gives the log of the score.
    logarithmic: ClassVar[bool] = False
    #: Whether one formula covers all outputs, in place of one for each.
    joint: ClassVar[bool] = False
    #: How many reference points to use, and how many candidates a study scores, by default.
    reference_size: ClassVar[int] = 1024
    candidate_count: ClassVar[int] = 8192
    #: How many rows of a larger pool a study draws for each fit; None for all.
    pool_limit: ClassVar[int | None] = None

    def __init_subclass__(cls) -> None:
        """Register the class with BoTorch's input constructors, where Ax looks it up."""
        super().__init_subclass__()

        def construct(**arguments: Any) -> dict[str, Any]:
            return arguments

        named = inspect.signature(Criterion).parameters | inspect.signature(cls).parameters
        keywords = [
            p.replace(kind=p.KEYWORD_ONLY) for p in named.values() if p.kind != p.VAR_KEYWORD
        ]
        construct.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
        acqf_input_constructor(cls)(construct)

    def __init__(
        self,
        model: Any,
        X_pending: Table | None = None,
        *,
        bounds: SpaceLike | None = None,
        reference: Table | None = None,
        output_weights: Sequence[float] | None = None,
        previous: Criterion | None = None,
    ) -> None:
        super().__init__(model)
        self.space, self._observed = reduce(model, bounds)
        self._device = self._observed[0].X.device
        self._domain = self.space if bounds is None else as_space(bounds)
        self.reference = None
        if reference is not None:
            self.reference = self.space.to_tensor(reference, "reference", self._device)
            require_count(len(self.reference), "the number of reference points")
        self._weights = self._checked_weights(output_weights)
        self._progress = Progress() if previous is None else self._following(previous)
        self.set_X_pending(X_pending)

    @abstractmethod
    def formula(self, at: Situation) -> Formula:
        """One output's score in standardised units, as a function from `N` sites to `N` values."""

    def clearance(self, process: Process) -> Tensor | float:
        """The least distance from a pick to any sample, unless no candidate is that far."""
        return 0.0

    def _steer(self, X: Tensor) -> Tensor | None:
        """Evenly spread candidates, moved to where the next pick may lie; None if anywhere."""
        return None

    def set_X_pending(self, X_pending: Table | None = None) -> None:
        """Replace the pending points, `p x d`."""
        if X_pending is not None:
            X_pending = self.space.to_tensor(X_pending, "X_pending", self._device).detach().clone()
        self.X_pending: Any = X_pending
        for name in ("_believing", "_plan", "_scaling"):
            self.__dict__.pop(name, None)

    def forward(self, X: Tensor) -> Tensor:
        """The score of `b x 1 x d` points, mapped to order 1 for BoTorch's optimisers: `b`.

        It rises with `score`, is finite and differentiable, and is lowest at points that are
        already sampled or pending.
        """
        if X.shape[-2:] != (1, len(self.space)):
            raise InputError(
                f"X must have shape b x 1 x {len(self.space)}, got {tuple(X.shape)}; "
                "for a batch, use optimize_acqf(..., sequential=True) or select(X, q)"
            )

        def scaled(chunk: Tensor) -> Tensor:
            sites = self._sites(chunk)
            value, distance = self._evaluate(self._plan, sites), _distance(sites)
            centre, spread = self._scaling
            t = ((value - centre) / spread).clamp(-1e150, 1e150) if spread else distance
            clearance = self._plan.clearance.clamp_min(_SAME)
            return torch.where(distance < clearance, distance / clearance - 1, softplus(t.asinh()))

        values = map_rows(scaled, X.flatten(0, -2), self._width(self._observed), self._device)
        return values.view(X.shape[:-2] or (1,)).to(X.dtype)

    @torch.no_grad()
    def score(self, X: Table) -> Tensor:
        """The published score of `N x d` points, `N`, in bounded memory.

        For one output it is in the response's units; for several, it is the weighted sum of their
        standardised scores. A point that breaks the criterion's distance constraint scores minus
        its shortfall.
        """

        def published(chunk: Tensor) -> Tensor:
            sites, clearance = self._sites(chunk), self._plan.clearance
            value = self._evaluate(self._plan, sites)
            value = value.exp() if self.logarithmic else value
            if len(self._observed) == 1:
                value = value * self._observed[0].prior.scale ** self.units
            if constrained:
                value = value.where(_distance(sites) >= clearance, _distance(sites) - clearance)
            return value

        constrained = bool(self._plan.clearance)
        return map_rows(published, self._points(X), self._width(self._observed), self._device)

    def select(self, X: Table, q: int = 1) -> Tensor:
        """The indices of the `q` rows of `N x d` candidates to run next.

        Each pick is pending for the next. Sampled and pending points are never picked, and ties
        go to the row farthest from them.
        """
        X = self._points(X)
        picks = self._pick(Candidates(X, self.space, remember=require_count(q, "q") > 1), q)
        return torch.tensor(picks, device=X.device)

    @torch.no_grad()
    def _pick(self, candidates: Candidates, q: int, allowed: Tensor | None = None) -> list[int]:
        """`select` among the `allowed` rows of candidates that outlive this criterion."""
        if self.reference is not None or candidates.reference is None:
            candidates.refer_to(self._reference_points)
        processes = self._believing
        if candidates.shared and (q > 1 or processes is not self._observed):
            candidates = candidates.fork(self._observed)
        picks: list[int] = []
        while True:
            plan = self._prepare(processes, candidates)
            rows = candidates.preferred_rows(self._width(processes), processes[0])
            index = halving(partial(self._best, plan, candidates, allowed), rows)
            if index is None:
                raise ExhaustedError(
                    f"asked for {q} points, but only {len(picks)} of the {len(candidates)} "
                    "candidates are not yet sampled or pending"
                )
            picks.append(index)
            if len(picks) == q:
                return picks
            processes = self._with_believed(processes, candidates.X[index : index + 1])

    def _best(
        self, plan: _Plan, candidates: Candidates, allowed: Tensor | None, rows: int
    ) -> int | None:
        """The best unsampled row. The host waits for the device once, after the last chunk."""
        best = plan.clearance.new_tensor([-math.inf, -1.0, 0.0])  # score, distance, row
        for start, chunk in candidates.chunks(plan.processes, rows):
            value, distance = self._evaluate(plan, chunk), _distance(chunk)
            if allowed is not None:
                distance = distance.where(allowed[start : start + rows].to(self._device), -1)
            value = value.where(
                (distance >= plan.clearance.clamp_min(_SAME)) & ~value.isnan(), -math.inf
            )
            top = value.max()
            farthest, index = distance.where(value == top, -1).max(0)
            ahead = (top > best[0]) | ((top == best[0]) & (farthest > best[1]))
            best.copy_(torch.stack([top, farthest, (index + start).to(top)]).where(ahead, best))
        _, distance, index = best.tolist()
        return int(index) if distance >= _SAME else self._any_unused(plan, candidates, allowed)

    def _any_unused(
        self, plan: _Plan, candidates: Candidates, allowed: Tensor | None
    ) -> int | None:
        """When every row is all but a sample, the first that is not exactly one."""
        used = {tuple(row) for process in plan.processes for row in process.X.tolist()}
        rows = self.space.encode(candidates.X.to(self._device)).tolist()
        free = [True] * len(rows) if allowed is None else allowed.tolist()
        return next((i for i, row in enumerate(rows) if free[i] and tuple(row) not in used), None)

    def _evaluate(self, plan: _Plan, chunk: list[Sites]) -> Tensor:
        """The formula over all outputs."""
        values = [formula(sites) for formula, sites in zip(plan.formulas, chunk, strict=False)]
        if len(values) == 1:
            return values[0]
        stacked = torch.stack(values, dim=1)
        if self.logarithmic:
            return (stacked + self._weights.log()).logsumexp(1)
        return stacked @ self._weights

    def _sites(self, X: Tensor) -> list[Sites]:
        U = self.space.encode(X)
        return [Sites(process, U) for process in self._plan.processes]

    def _prepare(self, processes: Sequence[Process], candidates: Candidates) -> _Plan:
        formulas = [
            self.formula(Situation(processes, observed, j, self._progress, candidates))
            for j, observed in enumerate(self._observed[:1] if self.joint else self._observed)
        ]
        clearance = self._weights.new_zeros(()) + self.clearance(max(processes, key=len))
        return _Plan(processes, formulas, clearance)

    @cached_property
    @torch.no_grad()
    def _plan(self) -> _Plan:
        points = self._reference_points
        return self._prepare(
            self._believing, Candidates(points, self.space, points, remember=False)
        )

    @cached_property
    @torch.no_grad()
    def _scaling(self) -> tuple[float, float]:
        """A typical value of the formula over the domain, and a typical rise above that."""
        value = self._evaluate(self._plan, self._sites(self._reference_points[:256]))
        if self.logarithmic and value.max() > value.min():
            return value.max().item(), 1.0
        centre = value.median()
        return centre.item(), (value.max() - centre).item() or (centre - value.min()).item()

    @cached_property
    def _reference_points(self) -> Tensor:
        if self.reference is not None:
            return self.reference
        return self.space.to_tensor(
            self._domain.sample(self.reference_size), "bounds", self._device
        )

    @cached_property
    @torch.no_grad()
    def _believing(self) -> Sequence[Process]:
        if self.X_pending is None or len(self.X_pending) == 0:
            return self._observed
        return self._with_believed(self._observed, self.X_pending)

    def _with_believed(self, processes: Sequence[Process], X: Tensor) -> Sequence[Process]:
        for u in self.space.encode(X.to(self._device)):
            processes = [process.append(u) for process in processes]
        return processes

    def _width(self, processes: Sequence[Process]) -> int:
        """The columns of a chunk's largest matrices."""
        return sum(len(process.root) for process in processes)

    def _points(self, X: Table) -> Tensor:
        """Candidates stay on their device, and are moved to the model's by chunks."""
        return self.space.to_tensor(X, device=None if isinstance(X, Tensor) else self._device)

    def _checked_weights(self, weights: Sequence[float] | None) -> Tensor:
        m = len(self._observed)
        values = as_tensor(
            [1.0] * m if weights is None else weights, "output_weights", self._device
        )
        if (
            values.shape != (m,)
            or not (values.isfinite() & (values >= 0)).all()
            or not values.any()
        ):
            raise InputError(f"output_weights must be {m} weights, not all 0, got {weights!r}")
        return values / values.sum()

    @torch.no_grad()
    def _following(self, previous: Criterion) -> Progress:
        added = max(map(len, self._observed)) - max(map(len, previous._observed))
        if added <= 0:
            return previous._progress
        newest = max(self._observed, key=len).X[-1:]
        if not isinstance(self.model, Kriging):  # bounds taken from the data may have moved
            low, high = self.space.bounds.to(self._device)
            newest = previous.space.encode(low + newest * (high - low))
        y = [p.prior.offset + p.prior.scale * p.y[-1].item() for p in self._observed]
        latest = surprise(y, *forecast(previous._observed, newest)[0].tolist())
        return previous._progress._replace(step=previous._progress.step + added, surprise=latest)
