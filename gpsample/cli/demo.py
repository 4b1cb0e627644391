"""`gpsample demo`."""

from gpsample.kriging import Kriging
from gpsample.problems.classics import peaks
from gpsample.space import Space
from gpsample.study import Study


def compare(budget: int, seed: int) -> str:
    """The errors of an adaptive and a one-shot design of `budget` runs, as a table."""
    space = Space({"a": (-4, 4), "b": (-4, 4)})
    study = Study(space, seed=seed).run(peaks, budget, vectorized=True)
    design, test = space.sample(budget, seed=seed), space.sample(8192, seed=seed + 1)
    models = {
        "adaptive": study.model,
        "one-shot Sobol": Kriging(design, peaks(design), bounds=space),
    }
    lines = [f"Peaks on [-4, 4]^2, {budget} runs each, RMSE on {len(test)} test points"]
    for name, model in models.items():
        error = (model.predict(test)[0][:, 0] - peaks(test)).square().mean().sqrt()
        lines.append(f"  {name:<16}{error:.3g}")
    return "\n".join(lines)
