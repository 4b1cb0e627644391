"""`gpsample status`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpsample._support import limits
from gpsample.cli import specs
from gpsample.cli.exchange import open_study
from gpsample.decisions.forecast import Forecast
from gpsample.errors import NoDataError
from gpsample.kriging.observations import never_given
from gpsample.study import Study, caveats
from gpsample.study.assessment import LevelAccount, accounts
from gpsample.study.caveats import Contradiction, SuspectRun

_SHOWN = 64  # outputs, in text


@dataclass(frozen=True)
class Failure:
    run: int
    reason: str


@dataclass
class Status:
    """A study's state. `--json` prints these fields."""

    inputs: list[dict[str, Any]]
    outputs: list[str] | None
    declarations: str  # the outputs in words
    done: int
    failed: int
    pending: int
    retracted: int
    never_given: list[str]
    contradictions: list[Contradiction]
    stop_reason: str | None
    failures: list[Failure]
    estimated_rmse: dict[str, float] | None = None
    relative_rmse: dict[str, float] = field(default_factory=dict)  # of the outputs with a log
    levels: list[LevelAccount] = field(default_factory=list)
    gradient_faults: list[str] = field(default_factory=list)
    forecast: dict[str, Forecast] = field(default_factory=dict)
    suspects: list[SuspectRun] = field(default_factory=list)
    blind_spots: list[str] = field(default_factory=list)


def of(path: Path, goal: Sequence[str] = ()) -> Status:
    study = open_study(path)
    goals = specs.goals(goal, study.outputs or ["y"]) if goal else None
    runs, outputs = study.runs, study.campaign.outputs
    counts = Counter(run.status for run in runs)
    good = len(study.X)
    absent = never_given(study.Y, outputs) if outputs and good else []
    status = Status(
        study.space.describe()["inputs"],
        study.outputs,
        str(outputs or "not yet named"),
        *(counts["done"], counts["failed"], counts["pending"], counts["retracted"]),
        never_given=[outputs.names[j] for j in absent[: limits.OUTPUTS] if outputs],
        contradictions=caveats.contradictions(study),
        stop_reason=study.stop_reason,
        failures=[Failure(run.id, run.reason) for run in runs if run.status == "failed"],
    )
    try:
        if good > len(study.space) + 2:  # fewer say nothing of their own error
            _assess(study, status)
            status.forecast = study.forecast(goals) if study.adaptive else {}
    except NoDataError:
        pass
    status.levels = accounts(study.campaign)
    return status


def _assess(study: Study, status: Status) -> None:
    outputs = study.model.declared
    status.estimated_rmse = dict(zip(outputs.names, study.estimated_rmse().tolist(), strict=True))
    if logs := [j for j, at in enumerate(outputs.columns) if at.start in outputs.log_columns]:
        shares = study.estimated_rmse(relative=True)
        status.relative_rmse = {outputs.names[j]: shares[j].item() for j in logs}
    status.gradient_faults = caveats.gradient_faults(study)
    status.suspects, status.blind_spots = caveats.suspect_runs(study), caveats.blind_spots(study)


def as_text(status: Status) -> str:
    counts = [f"{getattr(status, k)} {k}" for k in ("done", "failed", "pending", "retracted")]
    rows = [
        ("inputs", ", ".join(entry["name"] for entry in status.inputs)),
        ("outputs", status.declarations),
        ("runs", ", ".join(counts)),
        *(("level", _account(level)) for level in status.levels),
        ("estimated RMSE", _errors(status)),
        *(("forecast", f"{name}: {runs}") for name, runs in list(status.forecast.items())[:12]),
        ("stopped", status.stop_reason),
        *(("gradients", fault) for fault in status.gradient_faults),
        *(("unknown", spot) for spot in status.blind_spots),
        *((f"run {found.run}", found.reason) for found in status.contradictions[-5:]),
    ]
    for s in status.suspects:
        seen = f"{s.output} = {s.value:.4g}, where the others predict {s.expected:.4g}"
        rows.append((f"run {s.run} suspect", f"{seen}; left out. If wrong, retract it"))
    rows += [(f"run {failure.run} failed", failure.reason) for failure in status.failures[-5:]]
    return "\n".join(f"{label:<16} {value}" for label, value in rows if value)


def _account(level: LevelAccount) -> str:
    runs = f"{level.done} done, {level.failed} failed, at a cost of {level.cost:.4g}"
    return f"{level.name}: {runs}" + f"; it helps with {', '.join(level.helps)}" * bool(level.helps)


def _errors(status: Status) -> str:
    if not status.estimated_rmse:
        absent = ", ".join(status.never_given[:_SHOWN])
        return f"none, as no run has given {absent}" if absent else "too few runs"
    if len(errors := status.estimated_rmse) > _SHOWN:
        worst = max(errors, key=errors.__getitem__)
        return f"from {min(errors.values()):.3g} to {errors[worst]:.3g}, for {worst}"
    remarks = {name: f" ({100 * x:.2g}% of its value)" for name, x in status.relative_rmse.items()}
    return ", ".join(f"{name} {error:.3g}{remarks.get(name, '')}" for name, error in errors.items())
