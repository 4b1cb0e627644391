"""Pool mode on real tables: held-out RMSE of adaptive, random and maximin picks."""

from pathlib import Path

import torch

from bench import datasets, harness
from gpsample import Kriging, Study
from gpsample.designs import farthest_rows
from gpsample.space.space import enclosing_space

BUDGETS = {"engine": 120, "airfoil": 200, "abalone": 200, "energy": 150, "yacht": 80}
METHODS = ["auto", "mepe", "random", "maximin"]
START = 20


def trial(
    folder: Path, name: str, method: str, budget: int, seed: int, device: torch.device
) -> float:
    """The RMSE over the standard deviation, averaged over the responses. All start alike."""
    X, Y = (part.to(device) for part in datasets.load(folder, name))
    pool, held = (rows.to(device) for rows in datasets.split(X, seed))
    space = enclosing_space(X)
    if method == "random":
        rows = pool[:budget]
    elif method == "maximin":
        U = space.encode(X[pool])
        rows = torch.cat([pool[:START], pool[farthest_rows(U, U[:START], budget - START)]])
    else:
        study = Study(space, pool=X[pool], initial=X[pool[:START]], criterion=method, seed=seed)
        study.run(datasets.simulator(X, Y), budget, vectorized=True, progress=False)
        rows = (study.X[:, None] == X).all(2).int().argmax(1)
    error = Kriging(X[rows], Y[rows], bounds=space).predict(X[held])[0] - Y[held]
    return (error.square().mean(0).sqrt() / Y.std(0)).mean().item()


def main() -> None:
    parser = harness.parser(__doc__, "tables")
    parser.add_argument("folder", type=Path, help="holds the tables in docs/comparisons.md")
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    results, rows = harness.Results(args), []
    for name, budget in BUDGETS.items():
        budget, seeds = (25, [0]) if args.quick else (budget, range(args.seeds))
        rows.append([name, budget])
        tasks = [(args.folder, name, m, budget, s, args.device) for m in METHODS for s in seeds]
        errors = results.map(trial, tasks)
        for method in METHODS:
            rows[-1].append(
                harness.mean_and_spread([e for t, e in errors.items() if t[2] == method])
            )
    harness.table(["RMSE / std", "runs", *METHODS], rows)


if __name__ == "__main__":
    main()
