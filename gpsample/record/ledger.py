"""A study's record: its runs, and the little state that they do not determine."""

import threading
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from operator import attrgetter
from typing import Literal, TypeAlias

import numpy as np

from gpsample._support import limits
from gpsample.record.state import State

Point: TypeAlias = tuple[float, ...]
Status: TypeAlias = Literal["pending", "done", "failed", "retracted"]


@dataclass(frozen=True)
class Run:
    """One simulation.

    Attributes:
        id: Its number, counted from 1 in the order of asking.
        x: Its inputs in the user's units, a `Choice` as its index; then its fidelity's, if any.
        y: Its responses once it has finished; NaN where there is none. A tuple, unless long.
        reason: Why it failed.
        order: Its place among the results, which is the order of the model's rows.
        asked: The inputs that were asked for, which rounding may have changed since.
        forecast: For an adaptive pick, the mean and error expected of each number, as modelled.
        noise: The known variance of each response, if it was told.
        gradient: The derivatives of each response in turn, if any were told.
        owner: The call of `run` that is simulating it.
    """

    id: int
    x: Point
    status: Status = "pending"
    y: Sequence[float] = ()
    reason: str = ""
    order: int = 0
    asked: Point | None = None
    forecast: list[list[float]] | None = None
    owner: str | None = None
    noise: Sequence[float] | None = None
    gradient: Sequence[float] | None = None


def vectors(values: np.ndarray) -> list[Sequence[float]]:
    """The rows of a matrix as a `Run` holds them. Long ones take a quarter of a tuple's memory."""
    if values.shape[1] <= limits.OUTPUTS:
        return list(map(tuple, values.tolist()))
    return [array("d", row.astype(float).tobytes()) for row in values]


class _Lock:
    """A reentrant lock that lets its holder be copied."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple:
        return _Lock, ()


class Ledger:
    """A record in memory. Runs and state change only through `write`, inside `transaction`."""

    def __init__(self) -> None:
        self.runs: dict[int, Run] = {}
        self.state: State = {}
        self.lock = _Lock()
        self._present: set[str] = set()
        self._having: dict[tuple[Status, ...], list[Run]] = {}

    @property
    def identity(self) -> str:
        """What tells a study's file from another's; empty for a record in memory."""
        return self.state["head"]["id"] if "head" in self.state else ""

    def refresh(self) -> None:
        """Catch up with what others have written."""

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Within it the record is current, nobody else writes, and we may `write` once."""
        with self.lock:
            yield

    @contextmanager
    def presence(self, owner: str) -> Iterator[None]:
        """Within it, `is_present(owner)` holds for everyone who shares the record."""
        self._present.add(owner)
        try:
            yield
        finally:
            self._present.discard(owner)

    @contextmanager
    def hurried(self) -> Iterator[None]:
        """Within it, another process's lock is waited for only briefly."""
        yield

    def is_present(self, owner: str) -> bool:
        return owner in self._present

    def write(self, runs: Iterable[Run] = (), state: State | None = None) -> None:
        """Add or replace runs and entries of the state."""
        self.runs.update({run.id: run for run in runs})
        self.state.update(state or {})
        self._having = {}

    def having(self, *statuses: Status) -> list[Run]:
        """The runs of these statuses, in the order of their results."""
        if statuses not in self._having:
            runs = [run for run in self.runs.values() if run.status in statuses]
            self._having[statuses] = sorted(runs, key=attrgetter("order"))
        return self._having[statuses]

    def held(self) -> int:
        """The runs that count against a budget."""
        return len(self.having("done", "failed", "pending"))

    def used(self) -> list[Point]:
        """Every point that must not be asked for again."""
        runs = [run for run in self.runs.values() if run.status != "retracted"]
        return [r.x for r in runs] + [r.asked for r in runs if r.asked and r.asked != r.x]
