"""The study: ask, tell, run, predict."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

from gpytorch.kernels import Kernel
from torch import Tensor
from tqdm.auto import tqdm

from gpsample._checks import CPU, Device, Table, require_count
from gpsample.criteria.registry import Factory
from gpsample.errors import SimulationError
from gpsample.kriging import Kriging
from gpsample.space import Space, SpaceLike
from gpsample.stopping import as_rule
from gpsample.study import results
from gpsample.study.ledger import Ledger, Run, Status
from gpsample.study.sampler import Sampler
from gpsample.study.settings import Settings


class Study:
    """Chooses where to run a simulation, so that its surrogate becomes accurate everywhere.

    Args:
        space: A `Space`, or what `Space` takes. With only a `pool`, the box around it.
        criterion: A name from `gpsample.criteria`, a criterion class, or any function from a
            model to a BoTorch acquisition function.
        outputs: The responses' names. By default they are counted at the first `tell`.
        initial: The size of the space-filling design that comes first, or its points. Runs
            already told count towards it.
        pool: `N x d` points; only these are asked for.
        candidates: How many candidates to score at each step. The default suits the criterion.
        kernel: As for `Kriging`.
        trend: As for `Kriging`.
        noise: As for `Kriging`: `"auto"`, 0, a variance, or one for each output.
        seed: The same seed and responses give the same picks.
        refit: The growth of the data, as a fraction, at which the hyperparameters are fitted
            again; a response that surprises the model brings that forward. 0 refits at each step.
        device: By default that of the tensors given, else CUDA if present, else the CPU.

    Example:
        >>> study = Study({"a": (0.0, 1.0), "b": (-2.0, 2.0)})
        >>> mean, std = study.run(lambda a, b: a * b, budget=25).predict([[0.5, 1.0]])
    """

    def __init__(
        self,
        space: SpaceLike | None = None,
        *,
        criterion: str | Factory = "auto",
        outputs: Sequence[str] | None = None,
        initial: int | Table | None = None,
        pool: Table | None = None,
        candidates: int | None = None,
        kernel: str | Kernel = "auto",
        trend: str = "constant",
        noise: str | float | Sequence[float] = "auto",
        seed: int = 0,
        refit: float = 0.08,
        device: Device = None,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name != "self"}
        self._settings = Settings(**arguments)
        self._ledger = Ledger()
        self._ledger.write(state={"outputs": self._settings.outputs})
        self._sampler = Sampler(self._settings, self._ledger)

    def ask(self, q: int = 1) -> Tensor:
        """The next `q` points to run, `q x d` in the user's units. They become pending.

        Raises:
            ExhaustedError: If a pool or a discrete space has fewer than `q` unused points.
        """
        proposals = self._sampler.propose(require_count(q, "q"))
        with self._ledger.transaction():
            first = max(self._ledger.runs, default=0) + 1
            runs = [Run(i, x, asked=x, forecast=f) for i, (x, f) in enumerate(proposals, first)]
            self._ledger.write(runs, self._sampler.state)
        return self._settings.rows([run.x for run in runs])

    def tell(self, X: Table, Y: Table) -> None:
        """Record the responses `Y` (`n x m`) at the points `X` (`n x d`), asked for or not.

        Data frames and dicts are read by name. NaN or infinity marks a missing response, and a
        run with no response has failed.
        """
        self._tell(X, Y, "")

    def _tell(self, X: Table, Y: Table, reason: str) -> None:
        points = self.space.to_tensor(X, device=CPU).detach()
        with self._ledger.transaction():
            ledger = self._ledger
            values, names = results.checked_responses(Y, len(points), self.outputs, self._settings)
            matches = results.match_pending(points, ledger.having("pending"), self.space)
            rows = list(map(tuple, points.tolist()))
            runs = results.finished(ledger, matches, rows, values, [reason] * len(rows))
            ledger.write(runs, {"outputs": names})
        results.warn_of_oddities(ledger, runs, self._settings)

    def run(
        self,
        f: Callable[..., Any],
        budget: int,
        *,
        batch: int = 1,
        vectorized: bool = False,
        stop: Any = None,
        progress: bool | None = None,
    ) -> Self:
        """Ask, simulate and tell until the study holds `budget` runs, failed ones included."""
        budget, batch = require_count(budget, "budget"), require_count(batch, "batch")
        self._ledger.write(state={"budget": budget})
        rule, reason = as_rule(stop), None
        rule.start()
        held = len(self._ledger.having("done", "failed"))
        with tqdm(
            total=budget,
            initial=held,
            disable=None if progress is None else not progress,
            unit="run",
        ) as bar:
            while held < budget and not (reason := rule(self)):
                q = min(batch, budget - held)
                X = self.pending[:q] if len(self.pending) else self.ask(q)
                for chunk in [X] if vectorized else X.split(1):
                    try:
                        if vectorized:
                            Y = f(chunk.clone())
                        elif self.space.named:
                            Y = f(**self.space.to_dicts(chunk)[0])
                        else:
                            Y = f(chunk[0].cpu().numpy().copy())
                    except Exception as error:
                        self._tell(chunk, [math.nan] * len(chunk), repr(error))
                        if len(self.failed) >= 10 and not len(self.X):
                            raise SimulationError(
                                f"the first runs all failed: {error!r}"
                            ) from error
                    else:
                        self.tell(chunk, Y)
                held += len(X)
                bar.update(len(X))
        self._ledger.write(state={"stop_reason": reason or f"the budget of {budget} runs is spent"})
        return self

    def predict(self, X: Table) -> tuple[Tensor, Tensor]:
        """The surrogate's mean and standard deviation at `N x d` points, each `N x m`."""
        return self.model.predict(X)

    def estimated_rmse(self) -> Tensor:
        """The surrogate's present RMSE over the space or the pool, `m`, without test data."""
        return self._sampler.estimated_rmse()

    @property
    def space(self) -> Space:
        """The inputs."""
        return self._settings.space

    @property
    def outputs(self) -> list[str] | None:
        """The responses' names; None until they are known."""
        return self._ledger.state["outputs"]

    @property
    def model(self) -> Kriging:
        """The model of the good runs so far."""
        return self._sampler.model()

    @property
    def adaptive(self) -> bool:
        """Whether the initial design is done, so that picks come from the criterion."""
        return self._sampler.adaptive

    @property
    def stop_reason(self) -> str | None:
        """Why the last `run` ended."""
        return self._ledger.state.get("stop_reason")

    @property
    def X(self) -> Tensor:
        """The inputs of the good runs, `n x d`, in the order of their results."""
        return self._inputs("done")

    @property
    def Y(self) -> Tensor:
        """Their responses, `n x m`; NaN where one is missing."""
        runs = self._ledger.having("done")
        return self._settings.rows([run.y for run in runs], len(self.outputs or ()))

    @property
    def pending(self) -> Tensor:
        """The inputs under way, `p x d`."""
        return self._inputs("pending")

    @property
    def failed(self) -> Tensor:
        """The inputs that failed, `f x d`."""
        return self._inputs("failed")

    def _inputs(self, status: Status) -> Tensor:
        return self._settings.rows([run.x for run in self._ledger.having(status)])
