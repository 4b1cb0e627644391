"""Fuhg, Fau and Nackenhorst 2021: its methods on 24 problems, ranked by NRMSE."""

import statistics

import numpy as np
import torch
from scipy.stats import rankdata

from bench import harness
from bench.papers import protocol
from gpsample import Study, problems

CRITERIA = [
    "ace",
    "ame",
    "cv",
    "cv_voronoi",
    "ei",
    "eigf",
    "lipschitz",
    "lola_voronoi",
    "masa",
    "mepe",
    "mipt",
    "sfcvt",
    "ssa",
    "tead",
    "wae",
]
VERDICTS = dict.fromkeys(["masa", "mepe", "mipt"], "recommended")
VERDICTS |= dict.fromkeys(["ei", "wae"], "advised against")


def trial(case: str, criterion: str, seed: int, quick: bool, device: torch.device) -> dict:
    """Where the review gives no final size, it is the initial one plus ten for each input.

    To save time there are `1000 d` candidates, where the review has `5000 d`.
    """
    problem = problems.get(case)
    start, d = problem.initial_design(), len(problem.space)
    X = protocol.random_points(problem, 5000 * d, device)
    options = protocol.published_model(problem, criterion)
    study = Study(
        problem.space, initial=start, candidates=1000 * d, seed=seed, device=device, **options
    )
    last = len(start) + 2 if quick else problem.budget or len(start) + 10 * d
    return protocol.trace(study, problem, X, problem(X), protocol.spaced(len(start), last, 5))


def main() -> None:
    args = protocol.parser(__doc__, "review").parse_args()
    cases, criteria = (
        protocol.chosen(args, problems.names("review")),
        protocol.chosen(args, CRITERIA),
    )
    tasks = [
        (case, name, seed, args.quick, args.device)
        for seed in protocol.seeds(args, 3)
        for case in (cases[::8] if args.quick else cases)
        for name in criteria
    ]
    groups = protocol.grouped(harness.Results(args).map(trial, tasks))
    errors = {
        c: [[t["nrmse"] for t in runs[name]] for name in criteria] for c, runs in groups.items()
    }
    harness.table(
        ["NRMSE", *criteria], [[c, *map(harness.mean_and_spread, e)] for c, e in errors.items()]
    )
    by_seed = np.array(list(errors.values()))  # cases x criteria x seeds
    ranks = rankdata(by_seed, axis=1).mean(0)
    relative = by_seed.mean(2) / by_seed.mean(2).min(1, keepdims=True)
    rows = [
        [
            name,
            harness.mean_and_spread(rank.tolist()),
            statistics.geometric_mean(ratio),
            ratio.max(),
            VERDICTS.get(name, ""),
        ]
        for name, rank, ratio in sorted(
            zip(criteria, ranks, relative.T, strict=True), key=lambda r: r[1].mean()
        )
    ]
    harness.table(
        ["criterion", "mean rank", "NRMSE over the best", "worst case", "the review's verdict"],
        rows,
    )
    protocol.plot(groups, args.json.with_suffix(".png"))


if __name__ == "__main__":
    main()
