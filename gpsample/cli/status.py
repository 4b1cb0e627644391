"""`gpsample status`."""

from collections import Counter
from pathlib import Path
from typing import Any

from gpsample.cli.exchange import open_study
from gpsample.errors import NoDataError


def facts(path: Path) -> dict[str, Any]:
    """A study's state, as data that JSON can hold."""
    study = open_study(path)
    runs, errors = study.runs, None
    counts = Counter(run.status for run in runs)
    try:
        if counts["done"] > len(study.space) + 2:  # fewer say nothing of their own error
            errors = dict(zip(study.outputs or (), study.estimated_rmse().tolist(), strict=True))
    except NoDataError:
        pass
    return {
        "inputs": study.space._describe()["inputs"],
        "outputs": study.outputs,
        **{status: counts[status] for status in ("done", "failed", "pending", "retracted")},
        "estimated_rmse": errors,
        "stop_reason": study.stop_reason,
        "failures": [{"run": r.id, "reason": r.reason} for r in runs if r.status == "failed"],
    }


def as_text(facts: dict[str, Any]) -> str:
    errors = facts["estimated_rmse"] or {}
    lines = {
        "inputs": ", ".join(entry["name"] for entry in facts["inputs"]),
        "outputs": ", ".join(facts["outputs"] or ["not yet named"]),
        "runs": ", ".join(f"{facts[k]} {k}" for k in ("done", "failed", "pending", "retracted")),
        "estimated RMSE": ", ".join(f"{k} {v:.3g}" for k, v in errors.items()) or "too few runs",
        "stopped": facts["stop_reason"],
    } | {f"run {failure['run']} failed": failure["reason"] for failure in facts["failures"][-5:]}
    text = "\n".join(f"{label:<16} {value}" for label, value in lines.items() if value)
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)  # solvers' escapes
