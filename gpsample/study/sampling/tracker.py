"""A model that follows a growing list of runs: appending where it can, refitting when due."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from torch import Tensor

from gpsample.errors import DataWarning
from gpsample.gp.engine.factor import NUMERICAL_FAILURES
from gpsample.gp.engine.mixture import Posterior
from gpsample.gp.fitting import encoding
from gpsample.gp.fitting.estimate import Estimate
from gpsample.gp.kriging import Kriging
from gpsample.outputs.declarations import Outputs
from gpsample.record.ledger import Point
from gpsample.study.settings import Settings

_AID_GROWTH = 1.5  # of a coarser level, or of the gradients, at which a fit is due
_SURPRISE = 5.0  # standard deviations by which a new response may miss before it forces a refit
_SHOCK = 100.0  # and by which it forces one however recent the last was
_CONTRADICTION = 12.0  # the same, for one member of a mixture
_GROSS = 0.5  # of the response's spread: a surprise this large does so too
_DOUBTED = 0.1  # of that spread: and so does a run where the prior's doubt is this large


@dataclass(frozen=True)
class LastFit:
    """With the runs it determines the model exactly, so a resumed study picks as it would have."""

    rows: int  # that it saw
    edits: int  # the times that earlier rows had changed by then
    estimates: Sequence[Estimate]
    aids: int = 0  # the runs of the coarser level, or with gradients, that it saw

    @cached_property
    def encoded(self) -> dict[str, Any]:
        """As the study's file holds it."""
        estimates = list(map(encoding.encode, self.estimates))
        aids = {"aids": self.aids} if self.aids else {}
        return {"rows": self.rows, "edits": self.edits, "estimates": estimates} | aids

    @classmethod
    def decode(cls, data: dict[str, Any]) -> Self:
        estimates = list(map(encoding.decode, data["estimates"]))
        return cls(data["rows"], data["edits"], estimates, data.get("aids", 0))


class Tracker:
    """Keeps a `Kriging` built with `options` up to date."""

    def __init__(self, settings: Settings, **options: Any) -> None:
        self._settings, self._options = settings, options
        self.last_fit: LastFit | None = None
        self._model: Kriging | None = None
        self._surprised = False
        self._basis: object = None

    def resume(self, encoded: dict[str, Any] | None) -> None:
        """Go on from a fit made elsewhere, if it is later than ours."""
        ours = self.last_fit
        stage = encoded and (encoded["edits"], encoded["rows"], encoded.get("aids", 0))
        if encoded and stage and (not ours or stage > (ours.edits, ours.rows, ours.aids)):
            self.last_fit, self._model = LastFit.decode(encoded), None

    def model(
        self,
        X: Sequence[Point],
        Y: Sequence[Sequence[float]],
        edits: int,
        noise: Tensor | None = None,
        outputs: Outputs | None = None,
    ) -> Kriging:
        """The model of these rows, whose variances are `noise` if that is given.

        `edits` counts the times that earlier rows have changed.
        """

        def unfitted(rows: int) -> Kriging:
            known = None if noise is None else noise[:rows]
            return self.unfitted(X[:rows], Y[:rows], noise=known, outputs=outputs)

        last, n = self.last_fit, len(X)
        if last is None or last.edits != edits or last.aids:
            return self._fit(unfitted(n), edits, ())
        refit = self._settings.growth(last.rows)
        newly_known = noise is not None and any(e.members[0].noise for e in last.estimates)
        if n > last.rows and (n >= last.rows * (1 + refit) or newly_known):
            return self._fit(unfitted(n), edits, () if newly_known else last.estimates)
        with suppress(*NUMERICAL_FAILURES):
            if self._model is None:
                self._model, self._surprised = unfitted(last.rows).adopt(last.estimates), False
            if model := self._extended(self._model, X, Y, noise, n >= last.rows * (1 + refit / 4)):
                return model
        return self._fit(unfitted(n), edits, last.estimates)

    def _extended(
        self,
        model: Kriging,
        X: Sequence[Point],
        Y: Sequence[Sequence[float]],
        noise: Tensor | None,
        may_refit: bool,
    ) -> Kriging | None:
        """`model` with the rows that it lacks; None if they call for a new fit."""
        for i in range(len(model.train_X), len(X)):
            x, variances = self._settings.rows([X[i]]), None if noise is None else noise[i : i + 1]
            self._model = model = model.condition_on_observations(x, [Y[i]], variances)
            processes = _watched(model)
            self._surprised |= any(_newest_miss(p)[0] > _SURPRISE for p in processes)
            if any(map(_is_shocked, processes)) or (self._surprised and may_refit):
                return None
        return model

    def aided_model(
        self, unfitted: Callable[[], Kriging], rows: int, aids: int, edits: int, basis: object
    ) -> Kriging:
        """That of runs with gradients or a coarser level, built anew when its `basis` changes."""
        last, growth = self.last_fit, 1 + self._settings.refit
        if last is None or last.edits != edits or not last.aids:
            self._fit(unfitted(), edits, (), aids)
        elif (rows > last.rows and rows >= last.rows * growth) or aids >= last.aids * _AID_GROWTH:
            self._fit(unfitted(), edits, last.estimates, aids)
        elif self._model is None or basis is not self._basis or rows != len(self._model.train_X):
            try:
                self._model = unfitted().adopt(last.estimates)
            except NUMERICAL_FAILURES:
                self._fit(unfitted(), edits, (), aids)
        assert self._model
        self._basis = basis
        return self._model

    def unfitted(self, X: Sequence[Point], Y: Sequence[Sequence[float]], **options: Any) -> Kriging:
        settings = self._settings
        given = {key: value for key, value in options.items() if value is not None}
        with warnings.catch_warnings():  # `tell` has said so, and by the run's id
            warnings.filterwarnings("ignore", "in row", DataWarning)
            return Kriging(settings.rows(X), Y, bounds=settings.space, **self._options | given)

    def _fit(
        self, model: Kriging, edits: int, previous: Sequence[Estimate], aids: int = 0
    ) -> Kriging:
        self._model, self._surprised = model.fit_from(previous), False
        self.last_fit = LastFit(len(model.train_X), edits, model.estimates, aids)
        return model


def _watched(model: Kriging) -> list[Posterior]:
    """Each number's process, and that of each curve's first component."""
    return [model.processes[part.latents.start] for part in model.coding.parts]


def _is_shocked(process: Posterior) -> bool:
    """Whether the last sample calls for a new fit at once."""
    deviations, error = _newest_miss(process)
    if deviations > _SHOCK or (deviations > _SURPRISE and error > _GROSS):
        return True
    # A member that is contradicted swings wildly, though the others' doubt hides its surprise.
    members = process.members if len(process.members) > 1 else ()
    return any(_newest_miss(m)[0] > _CONTRADICTION for m in members) or _newest_is_in_doubt(process)


def _newest_is_in_doubt(process: Posterior) -> bool:
    """Whether the last sample lies where the fit knew that it knew nothing."""
    return bool(process.prior.untested_variance(process.X[-1:]).item() > _DOUBTED**2)


def _newest_miss(process: Posterior) -> tuple[float, float]:
    """By how much the other samples mispredict the last: in deviations, and standardised."""
    error = process.loo_errors[-1].abs()
    return float(error / process.loo_variances[-1].sqrt()), float(error)
