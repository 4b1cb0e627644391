"""The loop that keeps workers busy and records each result as it arrives."""

import math
import os
import uuid
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass
from typing import Any

from tqdm.auto import tqdm

from gpsample._checks import CPU
from gpsample.errors import DataWarning, ExhaustedError, InputError, SimulationError, StoreError
from gpsample.simulators.attempt import Failure, attempt
from gpsample.simulators.command import Command
from gpsample.study import results
from gpsample.study.campaign import Campaign
from gpsample.study.ledger import Run

_HOPELESS = 8  # failures, with no success ever, that end a run
_POLL = 1.0  # seconds between looks at a cluster's size


class _Inline(Executor):
    """Runs each task at once, in the caller's thread."""

    _max_workers = 1

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        future: Future = Future()
        future.set_result(fn(*args, **kwargs))
        return future


@dataclass
class _Task:
    runs: list[Run]  # one, unless the simulator is vectorised
    retries: int


@dataclass
class Runner:
    """One call of `Study.run`, whose docstring explains the fields."""

    campaign: Campaign
    f: Callable[..., Any]
    budget: int
    batch: int
    vectorized: bool
    executor: Any
    workers: int | None
    timeout: float | None
    retries: int
    should_stop: Callable[[], str | None]

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise InputError(f"the simulator must be a function, got {self.f!r}")
        if hasattr(self.executor, "get_executor"):  # a Dask client
            self.executor = self.executor.get_executor()
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(
                f"executor must be an Executor or a Dask client, got {self.executor!r}"
            )
        if self.executor is None and (self.workers or 1) > 1:
            raise InputError("workers needs an executor, such as ThreadPoolExecutor(workers)")
        self._serial = self.executor is None
        self.executor = self.executor or _Inline()
        self._owner, self._reason = uuid.uuid4().hex, ""
        self._waiting: deque[_Task] = deque()
        self._flying: dict[Future, _Task] = {}
        self._failures: list[Failure] = []

    def run(self, progress: bool | None) -> None:
        campaign, hidden = self.campaign, None if progress is None else not progress
        with campaign.ledger.presence(self._owner):
            self._queue(campaign.adopt(self._owner, self.budget))
            self._bar = tqdm(
                total=self.budget, initial=self._finished(), disable=hidden, unit="run"
            )
            with self._bar:
                try:
                    while self._refill():
                        wait(self._flying, _POLL, FIRST_COMPLETED)
                        self._collect()
                except BaseException as error:
                    self._abandon(error)
                    raise
        self._check_hope(1)
        campaign.note(stop_reason=self._reason or f"the budget of {self.budget} runs is spent")

    def _finished(self) -> int:
        return len(self.campaign.ledger.having("done", "failed"))

    def _slots(self) -> int:
        """How many tasks to keep submitted.

        A large executor that is all ours gets a few more than it has workers, so that it refills
        them itself while a model is being fitted.
        """
        capacity = getattr(self.executor, "_max_workers", None)
        if client := getattr(self.executor, "_client", None):  # Dask's, whose cluster may grow
            capacity = max(1, sum(client.nthreads().values()))
        batch = self.batch if self.batch > 1 and not (self.vectorized or self._serial) else None
        wanted = self.workers or batch or capacity or os.cpu_count() or 1
        return wanted + (wanted // 4 if wanted == capacity and wanted >= 8 else 0)

    def _queue(self, runs: list[Run]) -> None:
        size = self.batch if self.vectorized else 1
        self._waiting += (
            _Task(runs[i : i + size], self.retries) for i in range(0, len(runs), size)
        )

    def _refill(self) -> bool:
        """Give every free worker a task, each as soon as it is chosen. False when all is done."""
        while (free := self._slots() - len(self._flying)) > 0:
            if not self._waiting:
                self._collect()  # no result waits for a fit
                self._ask(self.batch if self._serial or self.vectorized else min(free, 4))
            if not self._waiting:
                break
            task = self._waiting.popleft()
            self._flying[self.executor.submit(attempt, *self._call(task), uuid.uuid4().hex)] = task
        return bool(self._flying)

    def _ask(self, q: int) -> None:
        if self._reason or self.campaign.ledger.held() >= self.budget:
            return
        self._reason = self.should_stop() or ""
        try:
            self._queue([] if self._reason else self.campaign.ask(q, self._owner, self.budget))
        except ExhaustedError as error:
            if q > 1:
                return self._ask(1)
            self._reason = str(error).split(":")[0]
            message = f"{self._reason} after {self.campaign.ledger.held()} of {self.budget} runs"
            warnings.warn(message, DataWarning, stacklevel=5)

    def _call(self, task: _Task) -> tuple[Callable[..., Any], tuple, dict[str, Any], float | None]:
        settings = self.campaign.settings
        X = settings.rows([run.x for run in task.runs])
        if self.vectorized:
            return self.f, (X,), {}, self.timeout
        inputs = settings.space.to_dicts(X)[0]
        if isinstance(self.f, Command):  # it keeps its own time, as it can end the solver
            return self.f, (task.runs[0].id, inputs), {}, None
        if settings.space.named:
            return self.f, (), inputs, self.timeout
        return self.f, (X[0].cpu().numpy(),), {}, self.timeout

    def _collect(self) -> None:
        """Record every finished task. An executor that breaks is no fault of the point's."""
        broken = None
        for future in [future for future in self._flying if future.done()]:
            error = future.exception() if not future.cancelled() else RuntimeError("cancelled")
            if error is None:
                self._record(self._flying[future], future.result())
            elif type(error).__name__ == "KilledWorker":  # Dask has tried it on several workers
                self._record(self._flying[future], Failure("its workers died"))
            else:
                broken = error
            del self._flying[future]
        if isinstance(broken, KeyboardInterrupt):
            raise broken
        if broken is not None:
            message = f"the executor failed, and its points stay pending: {broken!r}"
            raise SimulationError(message) from broken
        self._bar.update(self._finished() - self._bar.n)
        self._check_hope(_HOPELESS)

    def _record(self, task: _Task, outcome: Any) -> None:
        campaign, ids = self.campaign, [run.id for run in task.runs]
        X = campaign.settings.rows([run.x for run in task.runs]).to(CPU)
        if not isinstance(outcome, Failure):
            try:
                runs = campaign.tell(X, outcome, ids=ids)
            except InputError as error:
                outcome = Failure(f"the simulator returned {str(outcome)[:1000]}: {error}")
            except StoreError as error:
                raise StoreError(f"{error} Not recorded: {outcome} at {X.tolist()}") from None
            else:
                self._failures += [Failure(run.reason) for run in runs if run.status == "failed"]
                results.warn_of_oddities(campaign.ledger, runs, campaign.settings)
                return
        if task.retries:
            self._waiting.appendleft(_Task(task.runs, task.retries - 1))
        else:
            campaign.tell(X, [math.nan] * len(X), outcome.reason[:4000], ids)
            self._failures += [outcome] * len(X)

    def _check_hope(self, failures: int) -> None:
        if len(self._failures) >= failures and not self.campaign.ledger.having("done"):
            last = self._failures[-1]
            message = (
                f"the first {len(self._failures)} runs all failed. Once the cause is mended, "
                f"retract them, so that they neither count nor steer. The last: {last.reason}"
            )
            raise SimulationError(f"{message}\n{last.details}".strip())

    def _abandon(self, error: BaseException) -> None:
        """Keep what has finished, and leave the rest pending for the next `run`."""
        for future in [future for future in self._flying if not future.done()]:
            future.cancel()
            del self._flying[future]
        if isinstance(error, StoreError):
            return
        ledger = self.campaign.ledger
        ledger.refresh()
        for future, task in self._flying.items():
            unrecorded = ledger.runs[task.runs[0].id].status == "pending"
            if unrecorded and not future.cancelled() and future.exception() is None:
                self._record(task, future.result())
        interrupted = isinstance(error, KeyboardInterrupt)
        self.campaign.note(stop_reason="interrupted" if interrupted else str(error).split("\n")[0])
