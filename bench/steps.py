"""The cost of a step, tell and then ask, for each criterion on Hartmann 6."""

import statistics

import torch

from bench import harness
from gpsample import Study, problems
from gpsample.criteria.registry import BY_NAME

HARTMANN = problems.get("hartmann6")


def steps(name: str, n: int, size: int, device: torch.device) -> dict:
    """Seconds a step, taken in turn with MEPE's on one pool.

    It is the median of 12, as a surprising response brings a refit, which is not what is timed.
    """
    pool = HARTMANN.space.sample(size).to(device)

    def stepper(criterion: str):
        study = Study(pool=pool, criterion=criterion, kernel="gaussian", candidates=size, refit=1)
        study.tell(pool[: n - 8], HARTMANN(pool[: n - 8]))
        study.ask()
        return lambda: (study.tell(study.pending, HARTMANN(study.pending)), study.ask())

    pair = {"own": stepper(name), "mepe": stepper("mepe")}
    times = [{k: harness.timed(step, device)[0] for k, step in pair.items()} for _ in range(14)]
    return {key: statistics.median(row[key] for row in times[2:]) for key in pair}


def main() -> None:
    args = harness.parser(__doc__, "steps").parse_args()
    n, size = (70, 500) if args.quick else (400, 15_000)
    times = harness.Results(args).map(steps, [(name, n, size, args.device) for name in BY_NAME])
    rows = [[task[0], 1000 * t["own"], t["own"] / t["mepe"]] for task, t in times.items()]
    harness.table(
        [f"n={n}, {size} candidates", "ms a step", "over MEPE's"], sorted(rows, key=lambda r: r[2])
    )


if __name__ == "__main__":
    main()
