"""Campaigns: how busy 16 workers are kept, and how many runs land where the simulator fails."""

import random
import time
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager

import torch

from bench import harness
from gpsample import Study, problems
from gpsample.designs import sobol

# Each fails on a quarter of the unit cube.
REGIONS = {
    "slab": lambda U: U[:, 0] > 0.75,
    "corner": lambda U: (U[:, :2] < 0.5).all(1),
    "wedge": lambda U: U[:, :2].sum(1) > 2 - 0.5**0.5,
    "hole": lambda U: (U[:, :2] - 0.5).norm(dim=1) < (0.25 / torch.pi) ** 0.5,
}
BUDGETS = {"branin": 70, "hartmann3": 90, "hartmann6": 130}


def failures(name: str, region: str, budget: int, seed: int, device: torch.device) -> dict:
    """The share of adaptive runs that fail, and the error where the simulator works."""
    problem, fails = problems.get(name), REGIONS[region]
    d = len(problem.space)

    def f(U: torch.Tensor) -> torch.Tensor:
        return problem(problem.space.from_unit(U)).where(~fails(U), torch.nan)

    study = Study([(0, 1)] * d, seed=seed, refit=0.2, device=device)
    runs = [
        run for run in study.run(f, budget, vectorized=True, progress=False).runs if run.forecast
    ]
    test = sobol(4096, d, seed=99).to(device)
    test = test[~fails(test)]
    error = harness.rmse(study.predict(test)[0], f(test)) / f(test).std().item()
    return {"share": sum(run.status == "failed" for run in runs) / len(runs), "error": error}


def utilisation(budget: int, seconds: float, device: torch.device) -> float:
    """The workers' busy share, from the first start until the budget's last run has started."""
    problem = problems.get("hartmann3")

    def simulate(x) -> list[float]:
        start = time.time()
        time.sleep(seconds * random.Random(float(x[0])).uniform(0.4, 1.6))
        return [start, time.time()]

    spans: list[list[float]] = []
    with _cluster() as executor:

        class Timed:
            """Keeps each run's span, and gives the study the function's value in its place."""

            _max_workers = 16

            def submit(self, attempt, f, args, *rest):
                outer, value = Future(), float(problem(args[0]))
                inner = executor.submit(attempt, f, args, *rest)
                inner.add_done_callback(
                    lambda done: (spans.append(done.result()), outer.set_result(value))
                )
                return outer

        study = Study(problem.space, device=device)
        study.run(simulate, budget, executor=Timed(), progress=False)
    first, last = min(start for start, _ in spans), max(start for start, _ in spans)
    return sum(min(end, last) - start for start, end in spans) / (16 * (last - first))


@contextmanager
def _cluster() -> Iterator[Executor]:
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 8, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        yield client.get_executor()


def main() -> None:
    parser = harness.parser(__doc__, "campaigns")
    parser.add_argument("--part", nargs="+", choices=["workers", "failures"])
    args = parser.parse_args()
    results = harness.Results(args)
    if "workers" in (args.part or ["workers"]):
        budget, seconds = (40, 0.2) if args.quick else (160, 5.0)
        rows = [["Dask", results.get(utilisation, budget, seconds, args.device)]]
        harness.table([f"16 workers, {budget} runs of about {seconds:g} s", "busy"], rows)
    if "failures" in (args.part or ["failures"]):
        budgets, seeds = ({"branin": 25}, [0]) if args.quick else (BUDGETS, range(2))
        tasks = [
            (n, r, b, s, args.device) for n, b in budgets.items() for r in REGIONS for s in seeds
        ]
        found = results.map(failures, tasks)

        def cell(name: str, region: str) -> str:
            own = [value for task, value in found.items() if task[:2] == (name, region)]
            share, error = (
                sum(value[key] for value in own) / len(own) for key in ("share", "error")
            )
            return f"{share:.1%} ({error:.2g})"

        rows = [[name, *(cell(name, region) for region in REGIONS)] for name in budgets]
        harness.table(["adaptive runs that fail (RMSE / std elsewhere)", *REGIONS], rows)


if __name__ == "__main__":
    main()
