"""Xu, Liu, Wang and Jiang 2014, table 2: the runs needed to reach a target RMSE."""

import torch

from bench import harness
from bench.papers import protocol
from gpsample import Study, problems

CRITERIA = ["cv_voronoi", "lola_voronoi", "sfcvt", "mipt_projected", "mmse"]
OVER = ">1000"
# case: default seeds for CV-Voronoi (the others get 3), and the published runs of CRITERIA
CASES = {
    "xu_peaks": (10, [133.7, 181.6, 203.1, 262.4, 319.7]),
    "easom": (10, [79.0, 129.9, 81.4, 87.5, 113.2]),
    "hartmann3": (10, [90.2, 116.6, 143.0, 121.8, 98.2]),
    "xu_shubert": (10, [104.2, 118.3, 114.9, 113.5, 95.4]),
    "rastrigin": (10, [98.4, 129.4, 123.2, 95.0, 98.0]),
    "xu_hartmann6": (3, [449.6, 516.6, 710.6, 902.8, OVER]),
    "ackley": (3, [923.6, OVER, OVER, OVER, OVER]),
    "shekel": (3, [631.7, OVER, OVER, 725.3, OVER]),
}


def trial(case: str, criterion: str, seed: int, quick: bool, device: torch.device) -> dict:
    """The error is checked after each run up to 100, and then at every 2% more."""
    problem = problems.get(case)
    start, X = problem.initial_design(), protocol.random_points(problem, 5000, device)
    options = protocol.published_model(problem, criterion)
    study = Study(problem.space, initial=start, seed=seed, device=device, **options)
    sizes, last = [len(start)], len(start) + 4 if quick else problem.budget
    while sizes[-1] < last:
        sizes.append(min(last, sizes[-1] + max(1, sizes[-1] // 50)))
    result = protocol.trace(study, problem, X, problem(X), sizes, problem.target)
    return result | {"reached": result["rmse"][-1] <= problem.target}


def runs_needed(traces: list[dict]) -> str:
    counts = harness.mean_and_spread([one["runs"][-1] for one in traces])
    reached = sum(one["reached"] for one in traces)
    return counts if reached == len(traces) else f"≥ {counts}" if reached else OVER


def main() -> None:
    args = protocol.parser(__doc__, "xu").parse_args()
    criteria = protocol.chosen(args, CRITERIA)
    tasks = [
        (case, name, seed, args.quick, args.device)
        for case in protocol.chosen(args, CASES)
        for name in criteria
        for seed in protocol.seeds(args, CASES[case][0] if name == "cv_voronoi" else 3)
    ]
    groups, rows = protocol.grouped(harness.Results(args).map(trial, tasks)), []
    for case, runs in groups.items():
        published = dict(zip(CRITERIA, CASES[case][1], strict=True))
        cells = [f"{runs_needed(runs[name])} ({published[name]})" for name in criteria]
        seeds = ", ".join(dict.fromkeys(str(len(runs[name])) for name in criteria))
        rows.append([case, seeds, *cells])
    harness.table(["runs (published)", "seeds", *criteria], rows)
    protocol.plot(groups, args.json.with_suffix(".png"))


if __name__ == "__main__":
    main()
