"""Rules for `Study.run(stop=...)`. Combine them with `|` (either) and `&` (both)."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from gpsample import metrics
from gpsample._support.checks import Table, as_rows, as_tensor, require_count, require_number
from gpsample.errors import InputError
from gpsample.kriging import Kriging, cross_validate
from gpsample.outputs.columns import laid_out

__all__ = ["Budget", "ErrorGoal", "Rule", "Stagnation", "TimeLimit"]

_PLATEAU = 0.02  # of the responses' range, within which half of them lie if there is a plateau
_FLAT_PATIENCE = 5  # default initial designs' worth of runs, from which flatness is believed

Metric = Callable[[Tensor, Tensor], Tensor]


class Rule(ABC):
    """A reason to stop, checked before each new point is asked for."""

    def start(self) -> None:  # noqa: B027
        """Called when a `run` begins."""

    @abstractmethod
    def __call__(self, study: Any) -> str | None:
        """Why `study` should stop, or None if it should go on."""

    def __or__(self, other: Any) -> Rule:
        return _Combined([self, as_rule(other)], any)

    def __and__(self, other: Any) -> Rule:
        return _Combined([self, as_rule(other)], all)


class _Combined(Rule):
    def __init__(self, rules: Sequence[Rule], met: Callable[[Any], bool]) -> None:
        self._rules, self._met = rules, met

    def start(self) -> None:
        for rule in self._rules:
            rule.start()

    def __call__(self, study: Any) -> str | None:
        reasons = [rule(study) for rule in self._rules]
        return " and ".join(filter(None, reasons)) if self._met(reasons) else None


class _Function(Rule):
    def __init__(self, function: Callable[[Any], object]) -> None:
        self._function = function

    def __call__(self, study: Any) -> str | None:
        verdict = self._function(study)
        return (
            (verdict if isinstance(verdict, str) else "the stop function said so")
            if verdict
            else None
        )


def as_rule(stop: Any) -> Rule:
    """A rule from a rule, a function of the study, a list of them (any one stops), or None."""
    if stop is None or isinstance(stop, list | tuple):
        return _Combined([as_rule(rule) for rule in stop or ()], any)
    if not callable(stop) or isinstance(stop, type):
        raise InputError(f"stop must be a rule, a function of the study or a list, got {stop!r}")
    return stop if isinstance(stop, Rule) else _Function(stop)


class TimeLimit(Rule):
    """Start no run after `seconds` from the start of `run`."""

    def __init__(self, seconds: float) -> None:
        self.seconds = require_number(seconds, "seconds")
        self.start()

    def start(self) -> None:
        self._began = time.monotonic()

    def __call__(self, study: Any) -> str | None:
        over = time.monotonic() - self._began >= self.seconds
        return f"the time limit of {self.seconds:g} s is reached" if over else None


class Budget(Rule):
    """Met once the study holds `runs` runs. With `&`, it sets a least number of runs."""

    def __init__(self, runs: int) -> None:
        self.runs = require_count(runs, "runs")

    def __call__(self, study: Any) -> str | None:
        held = len(study.X) + len(study.failed) + len(study.pending)
        return f"the study holds {self.runs} runs" if held >= self.runs else None


class _ErrorRule(Rule):
    def __init__(self, X: Table | None, Y: Table | None, metric: Metric | None) -> None:
        if (X is None) != (Y is None):
            raise InputError("a validation set needs both X and Y, got one of them")
        self._X, self._metric = X, metric
        self._Y = Y if Y is None or isinstance(Y, Mapping) else as_rows(Y, "Y")

    def _error(self, study: Any) -> Tensor | None:
        """The measure for each output; None until the initial design is done."""
        if not study.adaptive:
            return None
        if self._Y is None and self._metric is None:
            return study.estimated_rmse()
        model, metric = study.model, self._metric or metrics.rmse
        if self._Y is not None:
            X = model.space.to_tensor(self._X, device=model.device)
            true = as_tensor(laid_out(self._Y, len(X), model.declared, "Y"), "Y", X.device)
            true, predicted = as_rows(true, "Y"), model.posterior(X).mean
        else:
            true, predicted = model.train_Y, cross_validate(model).mean
        if true.shape != predicted.shape:
            raise InputError(f"Y must have shape {tuple(predicted.shape)}, got {tuple(true.shape)}")
        errors = []
        for at in model.declared.columns:
            known = true[:, at].isfinite()
            errors.append(float(metric(true[:, at][known], predicted[:, at][known])))
        return true.new_tensor(errors)


def _looks_flat(y: Tensor, goal: Tensor) -> bool:
    """Whether most responses lie on a plateau, or all vary by less than matters."""
    y = y[y.isfinite()]
    level, extent = y.median(), y.max() - y.min()
    on_plateau = (y - level).abs().median() <= _PLATEAU * extent
    return bool(on_plateau or extent < goal.minimum(level.abs() / 10))


def _any_looks_flat(model: Kriging, goals: Tensor) -> bool:
    """Numbers are judged as they are modelled, and a curve by its first component."""
    for part in model.coding.parts:
        y, goal = model.latents[:, part.latents.start], goals[part.outputs.start]
        is_as_given = part.columns.start not in model.declared.log_columns
        if _looks_flat(y, goal if is_as_given and part.code.width == 1 else 0 * goal):
            return True
    return False


class ErrorGoal(_ErrorRule):
    """Stop when every output's error is at most `goal`.

    Runs that have seen little but a plateau may have missed all that matters. Without a validation
    set, the goal then waits for `20 d + 30` runs.

    Args:
        goal: One bound, or one for each output.
        X: Validation inputs, `N x d`. Without them, the error is `study.estimated_rmse()`, or
            that of plain leave-one-out if a `metric` is given.
        Y: Their responses, `N x m`.
        metric: A function of the true and the predicted values, for which less is better; RMSE
            by default.
    """

    def __init__(
        self,
        goal: float | Sequence[float],
        X: Table | None = None,
        Y: Table | None = None,
        *,
        metric: Metric | None = None,
    ) -> None:
        super().__init__(X, Y, metric)
        self.goal = [require_number(g, "goal") for g in as_tensor(goal, "goal").flatten().tolist()]

    def __call__(self, study: Any) -> str | None:
        if (error := self._error(study)) is None:
            return None
        if len(self.goal) not in (1, len(error)):
            raise InputError(f"goal must hold 1 or {len(error)} bounds, got {len(self.goal)}")
        goals = error.new_tensor(self.goal).expand_as(error)
        met = bool((error <= goals).all())
        if met and self._Y is None and len(study.X) < _FLAT_PATIENCE * (4 * len(study.space) + 6):
            met = not _any_looks_flat(study.model, goals)
        return f"the error goal is met: {', '.join(f'{e:.3g}' for e in error)}" if met else None


class Stagnation(_ErrorRule):
    """Stop when the error has all but ceased to change.

    Args:
        tolerance: The relative change from one result to the next that counts as none.
        patience: How many such steps in a row end the run.
        X: As for `ErrorGoal`, and so are `Y` and `metric`.
    """

    def __init__(
        self,
        tolerance: float = 0.01,
        patience: int = 10,
        X: Table | None = None,
        Y: Table | None = None,
        *,
        metric: Metric | None = None,
    ) -> None:
        super().__init__(X, Y, metric)
        self.tolerance = require_number(tolerance, "tolerance")
        self.patience = require_count(patience, "patience")
        self.start()

    def start(self) -> None:
        self._history: dict[int, Tensor] = {}

    def __call__(self, study: Any) -> str | None:
        if (error := self._error(study)) is not None:
            self._history[len(study.X)] = error
        recent = list(self._history.values())[-self.patience - 1 :]
        if len(recent) <= self.patience:
            return None
        errors = torch.stack(recent)
        still = bool((errors.diff(dim=0).abs() <= self.tolerance * errors[:-1]).all())
        return f"the error has stagnated for {self.patience} steps" if still else None
