"""The commands that move tables in and out of a study: ask, tell, predict and export."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from torch import Tensor

from gpsample.errors import InputError
from gpsample.outputs.declarations import PLAIN, Output, Outputs
from gpsample.outputs.gradients import derivative_labels
from gpsample.space import Choice
from gpsample.study import Study, table_points, table_results
from gpsample.tables import layout, values
from gpsample.tables.names import fold
from gpsample.tables.table import Format
from gpsample.tables.writing import write


def open_study(path: Path, *, to_sample: bool = False) -> Study:
    """Only picking points needs a Python constraint or criterion that the file could not hold."""
    return Study.from_file(path, {}, None, complete=to_sample)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Names the file in errors."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _outputs(study: Study) -> Outputs:
    return study.campaign.outputs or Outputs.unnamed(1)


def ask(path: Path, count: int) -> None:
    study = open_study(path, to_sample=True)
    points = study.to_dicts(study.ask(count))
    write(None, study.campaign.settings.run_space.names, (list(point.values()) for point in points))


def tell(path: Path, source: Path, form: Format, fidelity: str | None) -> tuple[str, list[str]]:
    """Record a table's results, all or none. Returns a summary, and notes on single rows."""
    study = open_study(path)
    with reading(source):
        found = table_results.read_runs(
            source, form, study.campaign.settings, _outputs(study), fidelity
        )
    told = table_results.record(study.campaign, found)
    summary = "nothing new to record"
    if told.runs:
        failed = sum(run.status == "failed" for run in told.runs)
        summary = f"recorded {len(told.runs)} runs ({failed} failed, {told.asked_for} asked for)"
    if told.already_recorded:
        summary += f"; skipped {told.already_recorded} rows already recorded"
    if told.without_result:
        summary += f"; skipped {told.without_result} rows without a result"
    return f"{summary}; {len(study.pending)} pending", told.notes


def predict(path: Path, source: Path, target: Path | None, form: Format) -> list[str]:
    study = open_study(path)
    space = study.space
    with reading(source):
        table = layout.read(source, space.names, form, options=table_points.option_texts(space))
        numbers = values.Numbers(table, table_points.numeric_inputs(space))
        X = torch.from_numpy(table_points.points(table, numbers, space))
    header, predictions = _predictions(study, X)
    rows = zip(space.to_dicts(X), predictions, strict=True)
    write(target, [*space.names, *header], ([*x.values(), *rest.tolist()] for x, rest in rows))
    ranged = [not isinstance(v, Choice) for v in space.variables]
    beyond_bounds = (X.clamp(*space.bounds) != X)[:, ranged].any(1)
    if broken := (~space.allows(X)).nonzero()[:, 0].tolist():
        table.notes.append(
            f"{len(broken)} points break the constraint, from row {table.rows[broken[0]]} on"
        )
    if outside := beyond_bounds.nonzero()[:, 0].tolist():
        table.notes.append(
            f"{len(outside)} points lie outside the space, from row {table.rows[outside[0]]} on"
        )
    return table.notes


def _predictions(study: Study, X: Tensor) -> tuple[list[str], Tensor]:
    """Each mean and deviation; then the 95% interval of each output that has a log or bounds."""
    outputs, columns = _outputs(study), [torch.stack(study.predict(X), dim=2).flatten(1)]
    header = [label + suffix for label in outputs.labels for suffix in ("", "_std")]
    kinds = enumerate(outputs.kinds)
    if shaped := [j for j, kind in kinds if isinstance(kind, Output) and kind != PLAIN]:
        ends = torch.stack(study.interval(X), dim=2)
        columns += [ends[:, outputs.columns[j].start] for j in shaped]
        header += [outputs.names[j] + suffix for j in shaped for suffix in ("_low", "_high")]
    return header, torch.cat(columns, dim=1)


def export(path: Path, target: Path) -> str:
    study = open_study(path)
    runs, outputs = study.runs, _outputs(study).labels
    space = study.campaign.settings.run_space
    points = study.to_dicts(study.campaign.settings.run_rows([run.x for run in runs]))
    slopes = derivative_labels(_outputs(study), space) if any(run.gradient for run in runs) else {}
    taken = {fold(name) for name in [*space.names, *outputs]}
    extras = [f"gpsample_{name}" if name in taken else name for name in ("run", "status", "reason")]
    rows = (
        [
            *inputs.values(),
            *(list[float | None](run.y) or [math.nan if run.order else None] * len(outputs)),
            *(run.gradient and run.gradient[j * len(space) + k] for j, k in slopes.values()),
            run.id,
            run.status,
            _in_one_cell(run.reason),
        ]
        for run, inputs in zip(runs, points, strict=True)
    )
    write(target, [*space.names, *outputs, *slopes, *extras], rows)
    return f"wrote {len(runs)} runs to {target}"


def _in_one_cell(reason: str) -> str:
    """A reason on one line, if its further lines could pass for rows of the table."""
    lines = reason.splitlines()
    return " ".join(lines) if any("," in line or "\t" in line for line in lines[1:]) else reason
