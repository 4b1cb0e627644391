"""A table of results as runs of a study. Telling the same table again adds nothing."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpsample._support import limits
from gpsample._support.checks import look_up
from gpsample.errors import InputError
from gpsample.outputs.declarations import Outputs
from gpsample.outputs.gradients import derivative_labels
from gpsample.record import results, table_points
from gpsample.record.campaign import BaseCampaign
from gpsample.record.definition import BaseSettings
from gpsample.record.fidelities import FIDELITY
from gpsample.record.ledger import Run, vectors
from gpsample.record.state import State
from gpsample.space.base import BaseSpace
from gpsample.tables import layout, statuses
from gpsample.tables.names import fold, without_unit
from gpsample.tables.sources import read_bytes
from gpsample.tables.table import Format, Table
from gpsample.tables.values import Numbers

_DERIVATIVE = re.compile(r"[d∂].+[/_]\s*[d∂].+")
_MOVED = 0.005  # of an input's range, by which a row may miss its pending point unremarked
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
    G: np.ndarray | None = None  # n x m x d, if the table has derivatives


@dataclass(frozen=True)
class Told:
    """The runs that a table added, and counts of its rows."""

    runs: list[Run]
    asked_for: int
    completed: int  # recorded runs that gained responses or gradients
    already_recorded: int
    without_result: int
    notes: list[str]


def read(source: bytes, form: Format, space: BaseSpace, declared: Outputs) -> TableResults:
    outputs = declared.labels
    beyond = {fold(f"{name}[{curve.length}]"): name for name, curve in declared.curves.items()}

    derivatives = {} if len(outputs) > limits.OUTPUTS else derivative_labels(declared, space)
    known, slopes = (
        {fold(label): label for label in derivatives if label not in outputs},
        list[str](),
    )

    ignored: dict[str, None] = {}

    def is_extra(label: str) -> bool:
        if name := beyond.get(fold(label)):
            count = declared.curves[name].length
            raise InputError(f"it has more values of {name!r} than the declared {count}")
        if slope := known.pop(fold(label), None) or known.pop(fold(without_unit(label)), None):
            slopes.append(slope)
        elif label not in (*space.names, *outputs) and fold(label) not in map(fold, slopes):
            ignored[label] = None
        return statuses.is_about_status(label)

    def columns(names: list[str]) -> Table:
        options, most = table_points.option_texts(space), 2 * limits.RUNS
        return layout.read(source, names, form, is_extra=is_extra, options=options, most=most)

    table = columns([*space.names, *outputs])
    if slopes:  # which only its header could tell
        table = columns([*space.names, *outputs, *slopes])
    table.notes.extend(filter(None, (_why_ignored(label, space, derivatives) for label in ignored)))
    numbers = Numbers(table, [*table_points.numeric_inputs(space), *outputs, *slopes])
    X = table_points.points(table, numbers, space)
    Y = np.stack([numbers.column(name) for name in outputs], 1)
    Y[~np.isfinite(Y)] = math.nan
    reports = statuses.reports(table, outputs, Y)
    Y[[report.index for report in reports if report.failed]] = math.nan
    reasons = {report.index: report.reason for report in reports}
    found = TableResults(table, numbers, declared, X, Y, reasons)
    if not slopes:
        return found
    G = np.full((len(X), len(outputs), len(space)), math.nan)
    for label in slopes:
        G[:, *derivatives[label]] = numbers.column(label)
    return replace(found, G=G)


def _why_ignored(label: str, space: BaseSpace, derivatives: Mapping[str, object]) -> str:
    """A note on a column that is not read, if the user is likely to expect that it is."""
    if fold(label) == FIDELITY and FIDELITY not in space.names:
        return f"the column {label!r} is ignored: the study has no levels, so all rows count alike"
    if derivatives and _DERIVATIVE.fullmatch(label):
        return (
            f"the column {label!r} is ignored; a derivative is named as {next(iter(derivatives))}"
        )
    return ""


def read_runs(
    path: Path, form: Format, settings: BaseSettings, outputs: Outputs, fidelity: str | None
) -> TableResults:
    """As `read`, with each run's level from its column, or else from `fidelity`."""
    source, levels = read_bytes(path), settings.fidelities  # once, as it may be a pipe
    if fidelity is None:
        if (
            levels
            and not _has_levels(source, form, settings)
            and _has(
                source,
                form,
                *settings.space.names,
                options=table_points.option_texts(settings.space),
            )
        ):
            raise InputError(f"it lacks the column {FIDELITY!r}; add it, or give --fidelity")
        return read(source, form, settings.run_space, outputs)
    if not levels:
        raise InputError("--fidelity is for a study with fidelities, and this has none")
    if _has_levels(source, form, settings):
        raise InputError(f"it has a column {FIDELITY!r}, so leave out --fidelity")
    index = look_up({name: k for k, name in enumerate(levels.names)}, fidelity, "fidelity")
    found = read(source, form, settings.space, outputs)
    return replace(found, X=np.c_[found.X, np.full(len(found.X), float(index))])


def read_tests(path: Path, form: Format, settings: BaseSettings, outputs: Outputs) -> TableResults:
    """As `read`, but the table may lack some outputs. Cheaper levels' responses are dropped."""
    source = read_bytes(path)
    has_levels = bool(settings.fidelities) and _has_levels(source, form, settings)
    space = settings.run_space if has_levels else settings.space
    try:
        found = read(source, form, space, outputs)
    except InputError as error:
        firsts = [outputs.labels[at.start] for at in outputs.columns[: limits.OUTPUTS]]
        given = [j for j, label in enumerate(firsts) if _has(source, form, label)]
        if not given or len(given) == len(outputs):
            raise error from None
        part = read(source, form, space, outputs.selected(given))
        Y = np.full((len(part.X), outputs.width), math.nan)
        Y[:, np.r_[tuple(outputs.columns[j] for j in given)]] = part.Y
        found = replace(part, outputs=outputs, Y=Y)
    found.Y[[row not in found.reasons for row in range(len(found.Y))]] = math.nan
    if has_levels and (cheaper := found.X[:, -1] != space.variables[-1].high).any():
        found.Y[cheaper] = math.nan
        found.table.notes.append(f"{cheaper.sum()} rows of cheaper levels are left out")
    return replace(found, X=found.X[:, : len(settings.space)].copy())


def _has_levels(source: bytes, form: Format, settings: BaseSettings) -> bool:
    space = settings.run_space
    return _has(source, form, *space.names, options=table_points.option_texts(space))


def _has(source: bytes, form: Format, *labels: str, options: Sequence[str] = ()) -> bool:
    with suppress(InputError):
        return bool(layout.read(source, labels, form, options=options))
    return False


def record(campaign: BaseCampaign, found: TableResults) -> Told:
    """Record the results that the study does not hold yet, all or none."""
    ledger, space = campaign.ledger, campaign.settings.run_space
    X, Y, rows = found.X, found.Y, list(found.reasons)
    # Of a long curve, some values across it are enough to know a run by.
    labels = found.outputs.labels
    marks = np.unique(np.linspace(0, len(labels) - 1, limits.OUTPUTS).round().astype(int))
    slack = _rounding(found, space, [*space.names, *(labels[j] for j in marks)], _TRUSTED_DIGITS)
    with ledger.transaction():
        if (
            X.shape[1] != len(campaign.settings.run_space)
            or Y.shape[1] != (campaign.outputs or found.outputs).width
        ):
            raise InputError("the study has just been revised; tell the table again")
        recorded = ledger.having("done", "failed", "retracted")
        twins = _recorded(np.hstack([X, Y[:, marks]]), slack, rows, recorded, marks)
        new = [row for row in rows if row not in twins]
        completed = [run for row in twins if (run := _completed(twins[row], found, row, campaign))]
        coarse = _rounding(found, space, list(space.names), 0)[new]
        pending = ledger.having("pending")
        matches = results.match_pending(X[new], pending, space, coarse)
        points = list(map(tuple, X[new].tolist()))
        responses = vectors(Y[new])
        reasons = [found.reasons[row] for row in new]
        earlier = {run.x: run.id for run in ledger.having("done")}
        runs = results.finished(ledger, matches, points, responses, reasons)
        if runs and found.G is not None:
            runs = results.with_gradients(
                ledger, runs, found.G[new], found.outputs, campaign.settings
            )
        if runs or completed:
            edits: State = {"edits": ledger.state.get("edits", 0) + 1} if completed else {}
            ledger.write([*completed, *runs], campaign.naming(found.outputs) | edits)
    lines = [found.table.rows[row] for row in new]
    repeats = [
        f"row {line} repeats the inputs of run {earlier[run.x]}, and both "
        "count; if it is a correction, retract that run"
        for line, run in zip(lines, runs, strict=True)
        if run.x in earlier
    ]
    withdrawn = [
        f"row {found.table.rows[row]} is skipped, as it is the retracted run {run.id}"
        for row, run in twins.items()
        if run.status == "retracted"
    ]
    moved = [
        f"row {line} is taken for the pending run {run.id}, which was at {list(run.asked)}"
        for line, run in zip(lines, runs, strict=True)
        if run.asked
        and np.ptp(space.in_ranges(np.array([run.x, run.asked])), axis=0).max() > _MOVED
    ]
    results.warn_of_oddities(ledger, runs, campaign.settings, lines)
    return Told(
        runs,
        asked_for=sum(map(bool, matches)),
        completed=len(completed),
        already_recorded=len(twins) - len(completed),
        without_result=len(X) - len(rows),
        notes=[*found.table.notes, *repeats, *withdrawn, *moved],
    )


def _rounding(found: TableResults, space: BaseSpace, names: list[str], digits: int) -> np.ndarray:
    """How far each cell of these columns may have been rounded; a `Choice` is exact."""
    numeric = {*table_points.numeric_inputs(space), *found.outputs.labels}
    exact = np.zeros(len(found.X))
    columns = [found.numbers.rounding(name, digits) if name in numeric else exact for name in names]
    return np.stack(columns, 1)


def _completed(run: Run, found: TableResults, row: int, campaign: BaseCampaign) -> Run | None:
    """A good run with what its row adds: responses that it lacks, and new or other gradients."""
    if run.status != "done":
        return None
    lacking = np.isnan(run.y) & np.isfinite(found.Y[row])
    filled = replace(run, y=vectors(np.where(lacking, found.Y[row], run.y)[None])[0])
    if found.G is not None:
        given = found.G[row].ravel()
        old = np.array(run.gradient) if run.gradient else np.full_like(given, math.nan)
        if (news := np.isfinite(given) & ~np.isclose(given, old, rtol=1e-3, atol=0)).any():
            G = np.where(news, given, old).reshape(found.G[row].shape)[None]
            return results.with_gradients(
                campaign.ledger, [filled], G, found.outputs, campaign.settings
            )[0]
    return filled if lacking.any() else None


def _recorded(
    data: np.ndarray, slack: np.ndarray, rows: list[int], runs: list[Run], marks: np.ndarray
) -> dict[int, Run]:
    """Those of `rows` that are a recorded run, up to rounding and to responses that a good one
    lacks. A run accounts for one row."""
    known = np.full((len(runs), data.shape[1]), math.nan)
    for values, run in zip(known, runs, strict=True):
        y = [run.y[j] for j in marks] if run.y else []
        values[: len(run.x) + len(y)] = (*run.x, *y)
    free = np.ones(len(runs), dtype=bool)
    is_good = np.array([run.status == "done" for run in runs], dtype=bool)
    twins = {}
    for row in rows:
        tolerance = slack[row] + 1e-15 * np.abs(data[row])
        near = np.flatnonzero(free & (np.abs(known[:, 0] - data[row, 0]) <= tolerance[0]))
        gaps = np.abs(known[near] - data[row])
        is_open = np.isnan(known[near]) & (np.isnan(data[row]) | is_good[near, None])
        same = ((gaps <= tolerance) | is_open).all(1)
        if same.any():
            closest = near[same][np.nansum(gaps[same], axis=1).argmin()]
            free[closest], twins[row] = False, runs[closest]
    return twins
