"""Dependent beside independent metamodels, at equal runs, on related and unrelated responses."""

import statistics
from pathlib import Path

import torch

from bench import datasets, harness
from gpsample import DependentKriging, Study, problems
from gpsample.space.space import enclosing_space

RUNS = {"oscillator": 40, "branin_currin": 25, "energy": 80, "engine": 60}


def trial(
    name: str, design: str, kernel: str, seed: int, folder: Path, device: torch.device
) -> dict:
    """RMSE over the standard deviation, as a geometric mean over the responses."""
    if name in datasets.TABLES:
        X, Y = datasets.load(folder, name)
        space, (pool, held) = enclosing_space(X), datasets.split(X, seed)
    else:
        space = problems.get(name).space
        X = torch.cat([space.sample(2048, seed=seed), space.sample(1024, seed=99)])
        Y, pool, held = problems.get(name)(X), torch.arange(2048), torch.arange(2048, 3072)
    X, Y = X.to(device), Y.to(device)
    runs = X[pool[: RUNS[name]]], Y[pool[: RUNS[name]]]
    if design != "one-shot":
        study = Study(
            space, pool=X[pool], criterion=design, kernel="stationary", refit=0.3, seed=seed
        )
        study.run(datasets.simulator(X, Y), RUNS[name], batch=1, vectorized=True, progress=False)
        runs = study.X, study.Y
    model = DependentKriging(*runs, bounds=space, kernel=kernel)
    solution = model.solve(X[held])
    means = {"dependent": solution.mean, "independent": model.independent.predict(X[held])[0]}
    return {
        key: ((mean - Y[held]).square().mean(0).sqrt() / Y.std(0)).log().mean().exp().item()
        for key, mean in means.items()
    } | {"converged": solution.converged.double().mean().item()}


def main() -> None:
    parser = harness.parser(__doc__, "dependent")
    parser.add_argument(
        "folder", type=Path, nargs="?", help="holds the tables; else they are skipped"
    )
    args = parser.parse_args()
    results, rows = harness.Results(args), []
    names = [name for name in RUNS if args.folder or name not in datasets.TABLES]
    setups = [("one-shot", "stationary"), ("extended_entropy", "stationary"), ("one-shot", "auto")]
    for name in names[:1] if args.quick else names:
        for setup in setups:
            tasks = [
                (name, *setup, seed, args.folder, args.device)
                for seed in range(1 if args.quick else 5)
            ]
            found = results.map(trial, tasks).values()
            alone, joint = (
                statistics.geometric_mean(r[k] for r in found) for k in ("independent", "dependent")
            )
            converged = statistics.mean(r["converged"] for r in found)
            rows.append([name, RUNS[name], *setup, alone, joint / alone, f"{converged:.0%}"])
    header = [
        "responses",
        "runs",
        "design",
        "kernel",
        "independent RMSE / std",
        "dependent over it",
        "converged",
    ]
    harness.table(header, rows)


if __name__ == "__main__":
    main()
