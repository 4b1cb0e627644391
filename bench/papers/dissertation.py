"""G. Li 2007, section 5.5.1: ACE, maximum entropy and SDO on a 1-D function, 8 to 35 runs."""

import torch

from bench import harness
from bench.papers import protocol
from gpsample import Study, problems

PUBLISHED = {"ace": (0.048, 0.115), "max_entropy": (0.067, 0.242), "sdo": (0.051, 0.197)}


def trial(case: str, criterion: str, seed: int, quick: bool, device: torch.device) -> dict:
    problem = problems.get(case)
    X, options = (
        protocol.random_points(problem, 1000, device),
        protocol.published_model(problem, criterion),
    )
    start = problem.initial_design().to(device)
    study = Study(problem.space, initial=start, refit=0, seed=seed, **options)
    return protocol.trace(
        study, problem, X, problem(X), [8, 10, 15, 20, 25, 30, 35][: 2 if quick else None]
    )


def main() -> None:
    args = protocol.parser(__doc__, "dissertation").parse_args()
    tasks = [
        ("farhang_mehr", name, seed, args.quick, args.device)
        for name in protocol.chosen(args, PUBLISHED)
        for seed in protocol.seeds(args, 10)
    ]
    groups, rows = protocol.grouped(harness.Results(args).map(trial, tasks)), []
    for name, runs in groups["farhang_mehr"].items():
        worst = harness.mean_and_spread([one["max_error"] for one in runs])
        rows.append(
            [name, protocol.final_rmse(runs), PUBLISHED[name][0], worst, PUBLISHED[name][1]]
        )
    harness.table(["35 runs", "RMSE", "published", "largest error", "published"], rows)
    protocol.plot(groups, args.json.with_suffix(".png"))


if __name__ == "__main__":
    main()
