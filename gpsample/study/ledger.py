"""A study's record: its runs, and the little state that they do not determine."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Literal, TypeAlias

Point: TypeAlias = tuple[float, ...]
Status: TypeAlias = Literal["pending", "done", "failed", "retracted"]


@dataclass(frozen=True)
class Run:
    """One simulation.

    Attributes:
        id: Its number, counted from 1 in the order of asking.
        x: Its inputs in the user's units, a `Choice` as its index.
        y: Its responses once it has finished; NaN where there is none.
        reason: Why it failed.
        order: Its place among the results, which is the order of the model's rows.
        asked: The inputs that were asked for, which rounding may have changed since.
        forecast: For an adaptive pick, the mean and error expected of each response.
    """

    id: int
    x: Point
    status: Status = "pending"
    y: Point = ()
    reason: str = ""
    order: int = 0
    asked: Point | None = None
    forecast: list[list[float]] | None = None


class Ledger:
    """A record in memory. Runs and state change only through `write`, inside `transaction`."""

    def __init__(self) -> None:
        self.runs: dict[int, Run] = {}
        self.state: dict[str, Any] = {}
        self._having: dict[tuple[Status, ...], list[Run]] = {}

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Within it the record is current, and nobody else writes."""
        yield

    def write(self, runs: Iterable[Run] = (), state: Mapping[str, Any] | None = None) -> None:
        """Add or replace runs and entries of the state."""
        self.runs.update({run.id: run for run in runs})
        self.state.update(state or {})
        self._having.clear()

    def having(self, *statuses: Status) -> list[Run]:
        """The runs of these statuses, in the order of their results."""
        if statuses not in self._having:
            runs = [run for run in self.runs.values() if run.status in statuses]
            self._having[statuses] = sorted(runs, key=attrgetter("order"))
        return self._having[statuses]

    def used(self) -> list[Point]:
        """Every point that must not be asked for again."""
        runs = [run for run in self.runs.values() if run.status != "retracted"]
        return [r.x for r in runs] + [r.asked for r in runs if r.asked and r.asked != r.x]
