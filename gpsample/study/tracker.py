"""A model that follows a growing list of runs: appending where it can, refitting when due."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from gpsample.kriging import Kriging
from gpsample.kriging.prior import Estimate
from gpsample.study.ledger import Point
from gpsample.study.settings import Settings

_SURPRISE = 5.0  # standard deviations by which a new response may miss before it forces a refit
_SHOCK = 100.0  # and by which it forces one however recent the last was


class Tracker:
    """Keeps a `Kriging` built with `options` up to date.

    Attributes:
        record: The last fit, as plain data. With the runs it determines the model exactly, so a
            resumed study picks what it would have picked.
    """

    def __init__(self, settings: Settings, **options: Any) -> None:
        self._settings, self._options = settings, options
        self.record: dict[str, Any] | None = None
        self._model: Kriging | None = None
        self._surprised = False

    def resume(self, record: dict[str, Any] | None) -> None:
        """Go on from a fit made elsewhere, if it is later than ours."""
        if record and (not self.record or _age(record) > _age(self.record)):
            self.record, self._model = record, None

    def model(self, X: Sequence[Point], Y: Sequence[Point], edits: int) -> Kriging:
        """The model of these rows. `edits` counts the times that earlier rows have changed."""
        record, n = self.record, len(X)
        if record is None or record["edits"] != edits:
            return self._fit(X, Y, edits, None)
        rows, estimates = record["rows"], record["estimates"]
        if n > rows and n >= rows * (1 + self._settings.refit):
            return self._fit(X, Y, edits, estimates)
        if self._model is None:
            self._model = self._new(X[:rows], Y[:rows])._adopt([Estimate(**e) for e in estimates])
            self._surprised = False
        for i in range(len(self._model.train_X), n):
            self._model = self._model.condition_on_observations(self._settings.rows([X[i]]), [Y[i]])
            miss = max(
                float(p.loo_errors[-1].abs() * (p.precision_diagonal[-1] / p.prior.variance).sqrt())
                for p in self._model._processes
            )
            self._surprised |= miss > _SURPRISE
            if miss > _SHOCK or (self._surprised and n >= rows * (1 + self._settings.refit / 4)):
                return self._fit(X, Y, edits, estimates)
        return self._model

    def _new(self, X: Sequence[Point], Y: Sequence[Point]) -> Kriging:
        settings = self._settings
        return Kriging(settings.rows(X), Y, bounds=settings.space, **self._options)

    def _fit(
        self, X: Sequence[Point], Y: Sequence[Point], edits: int, start: list[Any] | None
    ) -> Kriging:
        model = self._new(X, Y)
        previous = None if start is None else [Estimate(**fields) for fields in start]
        model._adopt(model._estimate(model.train_Y, model._known_noise, previous))
        self.record = {
            "rows": len(X),
            "edits": edits,
            "estimates": list(map(asdict, model._estimates)),
        }
        self._model, self._surprised = model, False
        return model


def _age(record: dict[str, Any]) -> tuple[int, int]:
    return record["edits"], record["rows"]
