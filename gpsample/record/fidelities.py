"""The levels of a simulation, and their costs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

from gpsample.errors import InputError
from gpsample.space.base import BaseSpace
from gpsample.space.variables import Choice

SomeInputs = TypeVar("SomeInputs", bound=BaseSpace)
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
        are_prices = all(isinstance(v, Real) and 0 < float(v) < math.inf for v in values)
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

    def extend(self, space: SomeInputs) -> SomeInputs:
        """The inputs and then the level, with no constraint."""
        if FIDELITY in space.names:
            raise InputError(f"with fidelities, no input can be named {FIDELITY!r}")
        inputs = dict(zip(space.names, space.variables, strict=True))
        extended = type(space)(inputs | {FIDELITY: Choice(self.names)})
        extended.named = space.named
        return extended
