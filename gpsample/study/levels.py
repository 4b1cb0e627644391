"""The levels of a study with fidelities, and the record as one of them sees it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

from gpsample.errors import InputError
from gpsample.record.ledger import Ledger, Point, Run, Status
from gpsample.space import Choice, Space

FIDELITY = "fidelity"  # the name of its keyword, placeholder and column


@dataclass(frozen=True)
class Fidelities:
    """The cheapest first. A run's point ends with its level's index."""

    names: tuple[str, ...]
    prices: tuple[float, ...]

    @classmethod
    def of(cls, given: "Mapping[str, float] | Sequence | Fidelities") -> "Fidelities":
        if isinstance(given, Fidelities):
            return given
        try:
            prices = dict(given)
        except (TypeError, ValueError):
            prices = {}
        values = list(prices.values())
        are_prices = all(isinstance(v, Real) and 0 < v < math.inf for v in values)
        if len(prices) < 2 or not are_prices or not all(isinstance(n, str) and n for n in prices):
            raise InputError(
                f"fidelities must give two or more names a positive cost, got {given!r}"
            )
        if values != sorted(values) or values[-2] == values[-1]:
            raise InputError(
                f"fidelities must come cheapest first, and the last cost most: {given}"
            )
        return cls(tuple(prices), tuple(map(float, values)))

    def __len__(self) -> int:
        return len(self.names)

    def describe(self) -> list[list[Any]]:
        return [list(pair) for pair in zip(self.names, self.prices, strict=True)]

    def cost(self, level: float) -> float:
        """In runs of the last level."""
        return self.prices[int(level)] / self.prices[-1]

    def extend(self, space: Space) -> Space:
        """The inputs and then the level, with no constraint."""
        if FIDELITY in space.names:
            raise InputError(f"with fidelities, no input can be named {FIDELITY!r}")
        inputs = dict(zip(space.names, space.variables, strict=True))
        extended = Space(inputs | {FIDELITY: Choice(self.names)})
        extended.named = space.named
        return extended


class Level(Ledger):
    """One level's runs, without the level in their points. It is only read.

    Attributes:
        planned: Points of a batch that is still being chosen, which count as pending.
    """

    def __init__(self, whole: Ledger, index: int, *, is_last: bool) -> None:
        super().__init__()
        self._whole, self._index = whole, index
        self.suffix = "" if is_last else f" {index}"  # of its keys in the whole's state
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
        fits = {key: self._whole.state.get(key + self.suffix) for key in ("fit", "success_fit")}
        self.runs, self.state = dict(self._runs), self._whole.state | fits
        self.write(planned)
        return self

    def count(self, *statuses: Status) -> int:
        return len(self.having(*statuses))
