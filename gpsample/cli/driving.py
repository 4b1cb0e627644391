"""`gpsample run`: a study driven by an external solver."""

import signal
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gpsample import _extras
from gpsample.cli.exchange import open_study
from gpsample.errors import DataWarning, InputError
from gpsample.simulators import command
from gpsample.stopping import ErrorGoal, Rule, TimeLimit


def run(
    path: Path,
    arguments: Sequence[str],
    *,
    budget: int,
    workers: int | None,
    scheduler: str | None,
    templates: Sequence[Path],
    result: str | None,
    folder: Path | None,
    timeout: float | None,
    retries: int,
    goal: float | None,
    time_limit: float | None,
) -> None:
    study = open_study(path, to_sample=True)
    solver = command.Command(
        arguments,
        study.space.to_dicts(study.space.bounds)[0],
        study.outputs or ["y"],
        folder or path.with_name(f"{path.name}.runs"),
        templates=templates,
        result=result,
        timeout=timeout,
        study=study._ledger.state["head"]["id"],
    )
    if solver.unused:
        fields = ", ".join(f"{{{name}}}" for name in sorted(solver.unused))
        message = f"no argument or template holds {fields}; the solver must read inputs.json"
        warnings.warn(message, DataWarning, stacklevel=1)
    rules: list[Rule] = [] if goal is None else [ErrorGoal(goal)]
    rules += [] if time_limit is None else [TimeLimit(time_limit)]
    with ExitStack() as stack:
        # A batch system's or a terminal's request to end is handled as Ctrl-C is.
        for name in ("SIGTERM", "SIGHUP"):
            if (number := getattr(signal, name, None)) and signal.getsignal(
                number
            ) == signal.SIG_DFL:
                stack.callback(
                    signal.signal, number, signal.signal(number, signal.default_int_handler)
                )
        if scheduler:
            executor = stack.enter_context(_client(scheduler))
        else:
            executor = stack.enter_context(ThreadPoolExecutor(workers or 1))
            stack.callback(command.end_all)
        study.run(solver, budget, executor=executor, workers=workers, retries=retries, stop=rules)


def _client(address: str) -> Any:
    distributed = _extras.require("distributed", "dask")
    try:
        return distributed.Client(address, set_as_default=False, timeout=20)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
