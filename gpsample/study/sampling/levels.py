"""The record as one level of fidelity sees it."""

from dataclasses import replace
from typing import Self

from gpsample.record.ledger import Ledger, Point, Run, Status
from gpsample.record.state import FIT_KEYS, fit_entries, fit_key, fits_in


class Level(Ledger):
    """One level's runs, without the level in their points. It is only read.

    Attributes:
        planned: Points of a batch that is still being chosen, which count as pending.
    """

    def __init__(self, whole: Ledger, index: int, *, is_last: bool) -> None:
        super().__init__()
        self._whole, self._index = whole, index
        self.number = None if is_last else index  # as `fit_key` takes it
        self.planned: list[Point] = []
        self._source: object = None
        self._runs: dict[int, Run] = {}

    def followed(self) -> Self:
        """Itself, up to date with the whole."""
        source = self._whole.having("done", "failed", "pending")
        if source is not self._source:
            self._source, own = source, (run for run in source if run.x[-1] == self._index)
            self._runs = {r.id: replace(r, x=r.x[:-1], asked=r.asked and r.asked[:-1]) for r in own}
        planned = [Run(-i, x, asked=x) for i, x in enumerate(self.planned, 1)]
        stored = fits_in(self._whole.state)
        fits = fit_entries({key: stored.get(fit_key(key, self.number)) for key in FIT_KEYS})
        self.runs, self.state = dict(self._runs), self._whole.state | fits
        self.write(planned)
        return self

    def count(self, *statuses: Status) -> int:
        return len(self.having(*statuses))
