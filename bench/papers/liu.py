"""Liu, Cai and Ong 2017, tables 1, 2, 6 and 7: RMSE and time at a fixed number of runs."""

import statistics
from pathlib import Path

import numpy as np
import torch
from scipy.stats import qmc

from bench import datasets, harness
from bench.papers import protocol
from gpsample import Study, problems
from gpsample.space.space import enclosing_space

CRITERIA = ["mepe", "eigf", "ame", "mmse"]
LINE = {"mepe": 4.7965e-7, "mepe_fixed": 1.7494e-6, "eigf": 3.3274e-3}
# case: candidates and test points, default seeds, the published RMSE and seconds of CRITERIA
CASES = {
    "peaks": (10_000, 10, [0.0353, 0.0394, 0.0437, 0.123], [61.4, 36.8, 93.2, 21.9]),
    "goldstein_price": (10_000, 3, [9.33, 6173, 22.5, 13.5], [63.5, 39.2, 94.5, 22.4]),
    "shubert": (10_000, 3, [0.00209, 0.0185, 0.00607, 0.00191], [60.8, 35.4, 92.8, 22.4]),
    "hartmann6": (15_000, 3, [0.131, 0.146, 0.150, 0.223], [1090, 638, 1623, 526]),
    "fuel_cell": (15_000, 3, [0.00763, 0.0209, 0.00829, 0.00856], [368, 260, 592, 218]),
    "abalone": (2500, 3, [1.77, 1.71, 1.75, 1.88], [1328, 409, 2498, 408]),
    "wing_weight": (20_000, 3, [554, 570, 568, 579], [22532, 12269, 45611, 8126]),
}


def trial(case: str, criterion: str, seed: int, quick: bool, device: torch.device) -> dict:
    """The paper refits at every step. So do we up to two inputs, and at every 8% more beyond."""
    problem = problems.get(case)
    d, size = len(problem.space), CASES[case][0] if case in CASES else 1000
    if d <= 2:
        line = torch.linspace(0, 1, round(size ** (1 / d)), dtype=torch.float64)
        unit = torch.cartesian_prod(*[line] * d).view(-1, d)
    else:
        unit = torch.from_numpy(qmc.LatinHypercube(d, rng=seed).random(size))
    start, X = problem.initial_design(seed), protocol.random_points(problem, size, device)
    pool = torch.cat([start, problem.space.from_unit(unit)]).to(device)
    options = protocol.published_model(problem, criterion) | (
        {"refit": 0} if d <= 2 and criterion != "auto" else {}
    )
    study = Study(problem.space, pool=pool, initial=start, seed=seed, **options)
    last = len(start) + 4 if quick else problem.budget
    return protocol.trace(study, problem, X, problem(X), protocol.spaced(len(start), last))


def abalone(
    case: str, criterion: str, seed: int, quick: bool, device: torch.device, folder: Path
) -> dict:
    """The rings are noisy, so this case alone estimates noise."""
    X, Y = (part.to(device) for part in datasets.load(folder, case))
    order = np.random.default_rng(seed).permutation(len(X))
    pool, test = order[:2570], order[-1177:]
    options = {"criterion": criterion, "kernel": "gaussian", "trend": "linear"}
    study = Study(enclosing_space(X), pool=X[pool], initial=X[pool[:70]], **options)
    sizes = protocol.spaced(70, 74 if quick else 500)
    return protocol.trace(study, datasets.simulator(X, Y), X[test], Y[test], sizes)


def main() -> None:
    parser = protocol.parser(__doc__, "liu")
    parser.add_argument("--data", type=Path, help="a folder with abalone.data; else it is skipped")
    args = parser.parse_args()
    results, common = harness.Results(args), (args.quick, args.device)

    line = results.map(trial, [("liu_1d", name, 0, *common) for name in LINE])
    rows = [[name, result["rmse"][-1], LINE[name]] for (_, name, *_), result in line.items()]
    harness.table(["1-D case, 20 runs", "RMSE", "published"], rows)

    traces, criteria = {}, protocol.chosen(args, CRITERIA)
    for case in protocol.chosen(args, CASES):
        seeds = protocol.seeds(args, CASES[case][1])
        tasks = [(case, name, seed, *common) for name in criteria for seed in seeds]
        if case != "abalone":
            traces |= results.map(trial, tasks)
        elif args.data:
            traces |= results.map(abalone, [(*task, args.data) for task in tasks])
    groups, errors, times = protocol.grouped(traces), [], []
    for case, runs in groups.items():
        errors.append([case, len(runs[criteria[0]])])
        times.append([case])
        for name in criteria:
            error, seconds = (column[CRITERIA.index(name)] for column in CASES[case][2:])
            errors[-1].append(f"{protocol.final_rmse(runs[name])} ({error})")
            times[-1].append(f"{statistics.mean(r['seconds'] for r in runs[name]):.1f} ({seconds})")
    harness.table(["RMSE (published)", "seeds", *criteria], errors)
    harness.table(["CPU seconds (published)", *criteria], times)
    protocol.plot(protocol.grouped(line) | groups, args.json.with_suffix(".png"))


if __name__ == "__main__":
    main()
