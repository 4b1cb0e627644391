"""`gpsample run` and `gpsample try`: a study driven by an external solver."""

import shlex
import signal
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpsample._support import extras
from gpsample.cli import specs
from gpsample.cli.opening import open_study
from gpsample.errors import DataWarning, InputError, SimulationError
from gpsample.outputs.declarations import Curve, Outputs
from gpsample.outputs.gradients import derivative_labels
from gpsample.record.fidelities import FIDELITY
from gpsample.simulators import processes
from gpsample.simulators.command import Command
from gpsample.simulators.output.curves import CurveSource
from gpsample.simulators.output.patterns import Pattern
from gpsample.space.space import Choice, Integer, Variable
from gpsample.stopping import ErrorGoal, TimeLimit
from gpsample.study import Study
from gpsample.tables.names import split_names

_SHOWN_WHOLE = 40  # lines of a filled file; of a longer one, only the filled lines are shown


@dataclass(frozen=True)
class Solver:
    """The options that say how to run and read the solver."""

    arguments: Sequence[str]
    templates: Sequence[Path]
    stdin: Path | None
    result: str | None
    patterns: Sequence[str]
    curves: Sequence[str]
    gradients: bool
    fail_if: Sequence[str]
    folder: Path | None
    timeout: float | None
    scheduler: str | None


def run(
    path: Path,
    solver: Solver,
    *,
    budget: int,
    workers: int | None,
    retries: int,
    goal: Sequence[str],
    time_limit: float | None,
) -> None:
    study = open_study(path, to_sample=True)
    command = _command(study, path, solver)
    rules: list[Any] = [_warn_of_absent_outputs]
    rules += [ErrorGoal(specs.goals(goal, study.outputs or ["y"]))] if goal else []
    rules += [] if time_limit is None else [TimeLimit(time_limit)]
    with _executor(solver.scheduler, workers) as executor:
        study.run(
            command,
            budget,
            executor=executor,
            workers=workers,
            retries=retries,
            stop=rules,
            gradients=solver.gradients,
        )
    _warn_of_absent_outputs(study)


def try_once(path: Path, solver: Solver, at: Sequence[str], show: Callable[[str], None]) -> None:
    """Run one point and `show` each step. The study's file is only read."""
    study = open_study(path)
    command, inputs = _command(study, path, solver), _trial_point(study, at)
    folder = command.prepare("try", inputs)
    show("inputs   " + ", ".join(f"{name} = {value}" for name, value in inputs.items()))
    show(f"folder   {folder}")
    redirection = f" < {shlex.quote(command.stdin)}" if command.stdin else ""
    show(f"command  {shlex.join(command.filled_arguments(inputs))}{redirection}")
    for name, template in command.case.templates.items():
        filled = (folder / name).read_bytes().decode(template.encoding, "replace")
        show(f"\n{name}, filled from {template.source}\n{_listing(filled, template.text)}")
    with _executor(solver.scheduler, 1) as executor:
        try:
            reading = executor.submit(command.complete, folder, inputs).result()
        except SimulationError as error:
            raise SimulationError(f"this run would be stored as failed: {error}") from None
    show(f"\n{reading.describe(command.reader.result)}")
    if absent := reading.absent:
        raise SimulationError(f"this run gives no value of {', '.join(absent)}")
    show("\nnothing was stored")


def _command(study: Study, path: Path, solver: Solver) -> Command:
    space, outputs = study.campaign.settings.run_space, study.outputs or ["y"]
    derivatives = derivative_labels(Outputs.of(outputs), space) if solver.gradients else {}
    curves = study.campaign.outputs.curves if study.campaign.outputs else {}
    command = Command(
        solver.arguments,
        space.to_dicts(space.bounds)[0],
        outputs,
        solver.folder or path.with_name(f"{path.name}.runs"),
        templates=solver.templates,
        stdin=solver.stdin,
        result=solver.result,
        patterns=_patterns(
            solver.patterns, [name for name in [*outputs, *derivatives] if name not in curves]
        ),
        derivatives=list(derivatives),
        curves=_curve_sources(solver.curves, curves),
        fail_if=solver.fail_if,
        timeout=solver.timeout,
        study=study.campaign.ledger.identity,
        excluded=[path],
    )
    ranges = dict(zip(space.names, map(_spread_values, space.variables), strict=True))
    for doubt in command.doubts(ranges):
        warnings.warn(doubt, DataWarning, stacklevel=1)
    return command


def _patterns(texts: Sequence[str], outputs: Sequence[str]) -> list[Pattern]:
    expressions = dict(specs.assignment(text, outputs, "--pattern") for text in texts)
    if len(expressions) < len(texts):
        raise InputError("--pattern is given twice for one output")
    return [Pattern(output, expression) for output, expression in expressions.items()]


def _curve_sources(texts: Sequence[str], curves: Mapping[str, Curve]) -> list[CurveSource]:
    if texts and not curves:
        raise InputError("--curve needs a curve among the outputs; see `gpsample init --help`")
    places, sources = dict(specs.assignment(text, list(curves), "--curve") for text in texts), []
    for name, curve in curves.items():
        file, _, columns = places.get(name, "").partition(":")
        labels = split_names(columns) if columns else []
        if len(labels) > 2 or not all(labels):
            raise InputError(f"--curve {name}: expected the columns X,Y or Y, got {columns!r}")
        coordinates = None if isinstance(curve.points, int) else tuple(curve.points)
        sources.append(CurveSource(name, curve.length, coordinates, file or None, *labels[::-1]))
    return sources


def _spread_values(variable: Variable) -> list[Any]:
    if isinstance(variable, Choice):
        return list(variable.options)
    if isinstance(variable, Integer):
        return sorted({round(x) for x in np.linspace(variable.low, variable.high, 997).tolist()})
    spread = np.geomspace if variable.log else np.linspace
    return spread(variable.low, variable.high, 997).tolist()


def _trial_point(study: Study, at: Sequence[str]) -> dict[str, Any]:
    """A point of the study's domain, with the values that `--at` names in place of its own."""
    settings = study.campaign.settings
    space, pool = settings.run_space, settings.pool
    inputs = study.space.to_dicts(study.space.sample(1) if pool is None else pool[:1])[0]
    inputs |= {FIDELITY: settings.fidelities.names[0]} if settings.fidelities else {}
    for name, text in (specs.assignment(text, space.names, "--at") for text in at):
        inputs[name] = specs.value_of(name, space.variables[space.names.index(name)], text, "--at")
    return inputs


def _listing(filled: str, original: str) -> str:
    """Numbered lines, with a mark on those that were filled."""
    lines, untouched = filled.splitlines(), set(original.splitlines())
    return "\n".join(
        f"  {' ' if line in untouched else '>'}{number:>4}  {line}".rstrip()
        for number, line in enumerate(lines, 1)
        if len(lines) <= _SHOWN_WHOLE or line not in untouched
    )


def _warn_of_absent_outputs(study: Study) -> None:
    runs, outputs = study.campaign.ledger.having("done"), study.campaign.outputs
    for name, at in zip(outputs.names, outputs.columns, strict=True) if outputs and runs else ():
        if not any(np.isfinite(run.y[at]).any() for run in runs):
            message = f"no run has given {name} yet; `gpsample try` shows what is read"
            warnings.warn(message, DataWarning, stacklevel=1)


@contextmanager
def _executor(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    with ExitStack() as stack:
        # A batch system's or a terminal's request to end is handled as Ctrl-C is.
        for name in ("SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, signal.default_int_handler)
                stack.callback(signal.signal, number, signal.SIG_DFL)
        if scheduler:
            yield stack.enter_context(_client(scheduler))
        else:
            yield stack.enter_context(processes.supervised(ThreadPoolExecutor(workers or 1)))


def _client(address: str) -> Any:
    distributed = extras.require("distributed", "dask")
    try:
        return distributed.Client(address, set_as_default=False, timeout=20)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
