"""A table of results as runs of a study. Telling the same table again adds nothing."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from gpsample._support import limits
from gpsample.errors import InputError
from gpsample.outputs.declarations import Outputs
from gpsample.record.ledger import Run, vectors
from gpsample.space import Space
from gpsample.study import results, table_points
from gpsample.study.campaign import Campaign
from gpsample.tables import layout, statuses
from gpsample.tables.names import fold
from gpsample.tables.table import Format, Table
from gpsample.tables.values import Numbers

_TRUSTED_DIGITS = 4  # a rounded number identifies a recorded one only with this many


@dataclass(frozen=True)
class TableResults:
    """What a table says of its rows."""

    table: Table
    numbers: Numbers
    outputs: Outputs
    X: np.ndarray  # n x d
    Y: np.ndarray  # n x m; NaN where a response is missing or the run failed
    reasons: dict[int, str]  # for each row that holds a result, why it failed, if it did


@dataclass(frozen=True)
class Told:
    """The runs that a table added, and counts of its rows."""

    runs: list[Run]
    asked_for: int
    already_recorded: int
    without_result: int
    notes: list[str]


def read(source: Path, form: Format, space: Space, declared: Outputs) -> TableResults:
    outputs = declared.labels
    beyond = {fold(f"{name}[{curve.length}]"): name for name, curve in declared.curves.items()}

    def is_extra(label: str) -> bool:
        if name := beyond.get(fold(label)):
            raise InputError(
                f"it has more values of {name!r} than the declared {declared.curves[name].length}"
            )
        return statuses.is_about_status(label)

    table = layout.read(
        source,
        [*space.names, *outputs],
        form,
        is_extra=is_extra,
        options=table_points.option_texts(space),
        most=2 * limits.RUNS,
    )
    numbers = Numbers(table, [*table_points.numeric_inputs(space), *outputs])
    X = table_points.points(table, numbers, space)
    Y = np.stack([numbers.column(name) for name in outputs], 1)
    Y[~np.isfinite(Y)] = math.nan
    reports = statuses.reports(table, outputs, Y)
    Y[[report.index for report in reports if report.failed]] = math.nan
    reasons = {report.index: report.reason for report in reports}
    return TableResults(table, numbers, declared, X, Y, reasons)


def read_tests(source: Path, form: Format, space: Space, outputs: Outputs) -> TableResults:
    """As `read`, but the table may lack some outputs. Rows that report no run have no response."""
    try:
        found = read(source, form, space, outputs)
    except InputError as error:
        given = [j for j in range(len(outputs)) if _has(source, form, outputs, j)]
        if not given or len(given) == len(outputs):
            raise error from None
        part = read(source, form, space, outputs.selected(given))
        Y = np.full((len(part.X), outputs.width), math.nan)
        Y[:, np.r_[tuple(outputs.columns[j] for j in given)]] = part.Y
        found = replace(part, outputs=outputs, Y=Y)
    found.Y[[row not in found.reasons for row in range(len(found.Y))]] = math.nan
    return found


def _has(source: Path, form: Format, outputs: Outputs, j: int) -> bool:
    with suppress(InputError):
        label = outputs.labels[outputs.columns[j].start]
        return len(outputs) <= limits.OUTPUTS and bool(layout.read(source, [label], form))
    return False


def record(campaign: Campaign, found: TableResults) -> Told:
    """Record the results that the study does not hold yet, all or none."""
    ledger, space = campaign.ledger, campaign.settings.space
    X, Y, rows = found.X, found.Y, list(found.reasons)
    # Of a long curve, some values across it are enough to know a run by.
    labels = found.outputs.labels
    marks = np.unique(np.linspace(0, len(labels) - 1, limits.OUTPUTS).round().astype(int))
    slack = _rounding(found, space, [*space.names, *(labels[j] for j in marks)], _TRUSTED_DIGITS)
    with ledger.transaction():
        if (
            X.shape[1] != len(campaign.settings.space)
            or Y.shape[1] != (campaign.outputs or found.outputs).width
        ):
            raise InputError("the study has just been revised; tell the table again")
        recorded = ledger.having("done", "failed", "retracted")
        new = _unrecorded(np.hstack([X, Y[:, marks]]), slack, rows, recorded, marks)
        coarse = torch.from_numpy(_rounding(found, space, list(space.names), 0)[new])
        pending = ledger.having("pending")
        matches = results.match_pending(torch.from_numpy(X[new]), pending, space, coarse)
        points = list(map(tuple, X[new].tolist()))
        responses = vectors(Y[new])
        reasons = [found.reasons[row] for row in new]
        earlier = {run.x: run.id for run in ledger.having("done")}
        runs = results.finished(ledger, matches, points, responses, reasons)
        if runs:
            ledger.write(runs, campaign.naming(found.outputs))
    lines = [found.table.rows[row] for row in new]
    repeats = [
        f"row {line} repeats the inputs of run {earlier[run.x]}, and both "
        "count; if it is a correction, retract that run"
        for line, run in zip(lines, runs, strict=True)
        if run.x in earlier
    ]
    results.warn_of_oddities(ledger, runs, campaign.settings, lines)
    return Told(
        runs,
        asked_for=sum(map(bool, matches)),
        already_recorded=len(rows) - len(new),
        without_result=len(X) - len(rows),
        notes=[*found.table.notes, *repeats],
    )


def _rounding(found: TableResults, space: Space, names: list[str], digits: int) -> np.ndarray:
    """How far each cell of these columns may have been rounded; a `Choice` is exact."""
    numeric = {*table_points.numeric_inputs(space), *found.outputs.labels}
    exact = np.zeros(len(found.X))
    columns = [found.numbers.rounding(name, digits) if name in numeric else exact for name in names]
    return np.stack(columns, 1)


def _unrecorded(
    data: np.ndarray, slack: np.ndarray, rows: list[int], runs: list[Run], marks: np.ndarray
) -> list[int]:
    """Those of `rows` that are not a recorded run, up to rounding. A run accounts for one row."""
    known = np.full((len(runs), data.shape[1]), math.nan)
    for values, run in zip(known, runs, strict=True):
        y = [run.y[j] for j in marks] if run.y else []
        values[: len(run.x) + len(y)] = (*run.x, *y)
    free = np.ones(len(runs), dtype=bool)
    new = []
    for row in rows:
        tolerance = slack[row] + 1e-15 * np.abs(data[row])
        near = np.flatnonzero(free & (np.abs(known[:, 0] - data[row, 0]) <= tolerance[0]))
        gaps = np.abs(known[near] - data[row])
        both_missing = np.isnan(known[near]) & np.isnan(data[row])
        same = ((gaps <= tolerance) | both_missing).all(1)
        if same.any():
            closest = np.nansum(gaps[same], axis=1).argmin()
            free[near[same][closest]] = False
        else:
            new.append(row)
    return new
