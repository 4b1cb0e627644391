"""`gpsample demo`."""

from pathlib import Path

from gpsample import metrics, problems
from gpsample.analysis import write_report
from gpsample.gp.kriging import Kriging
from gpsample.space.space import Space
from gpsample.study import Study


def compare(budget: int, seed: int, report: Path) -> str:
    """The errors of an adaptive and a one-shot design of `budget` runs, as a table."""
    peaks, space = problems.get("peaks"), Space({"a": (-4, 4), "b": (-4, 4)})
    study = Study(space, outputs=["height"], seed=seed).run(peaks, budget, vectorized=True)
    design, test = space.sample(budget, seed=seed), space.sample(8192, seed=seed + 1)
    models = {
        "adaptive": study.model,
        "one-shot Sobol, same model": Kriging(design, peaks(design), bounds=space),
        "one-shot Sobol, Gaussian kernel": Kriging(
            design, peaks(design), bounds=space, kernel="gaussian"
        ),
    }
    lines = [f"Peaks on [-4, 4]^2, {budget} runs each, RMSE on {len(test)} test points"]
    for name, model in models.items():
        lines.append(f"  {name:<33}{metrics.rmse(peaks(test), model.predict(test)[0]):.3g}")
    write_report(study, report, title="gpsample demo: Peaks")
    return "\n".join([*lines, f"report: {report}"])
