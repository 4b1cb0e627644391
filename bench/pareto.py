"""Multi-objective search: simulator calls until the front has 95% of the true hypervolume."""

import contextlib
import functools
import statistics
import time
import warnings

import numpy as np
import torch
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV
from pymoo.operators.repair.rounding import RoundingRepair

from bench import harness
from gpsample import pareto, problems
from gpsample.pareto.rules import non_dominated

CASES = ["zdt1", "zdt2", "zdt3", "gear_train"]
# method: (the most calls, seeds). BoTorch takes seconds for each point, so it gets fewer of both.
METHODS = {
    "moga": (3000, 10),
    "kmoga": (3000, 10),
    "improved": (3000, 10),
    "nsga2": (3000, 10),
    "botorch": (50, 2),
}


@functools.cache
def true_front(name: str) -> tuple[np.ndarray, float]:
    """The reference point, a tenth of the front's extent beyond its worst, and its hypervolume."""
    problem = problems.get(name)
    if name == "gear_train":  # every train, with the best for each largest gear
        pairs = torch.combinations(torch.arange(12.0, 61).double(), with_replacement=True)
        Y = problem(torch.cat(torch.broadcast_tensors(pairs[:, None], pairs[None]), 2)).flatten(
            0, 1
        )
        Y = torch.stack([Y[Y[:, 1] == teeth].amin(0) for teeth in range(12, 61)])
    else:
        Y = problem(torch.linspace(0, 1, 2001).double()[:, None] * torch.tensor([1, 0, 0]))
    F = Y.numpy()[non_dominated(Y.numpy())]
    reference = F.max(0) + 0.1 * np.ptp(F, axis=0)
    return reference, HV(ref_point=reference)(F)


class Reached(BaseException):
    """Ends a search from within the simulator, where an `Exception` would only fail a run."""


class Counter:
    """The simulator. It ends the search at the very call that reaches the goal, or the limit."""

    def __init__(self, name: str, limit: int) -> None:
        self.problem, self.limit, self.calls = problems.get(name), limit, 0
        (self.reference, self.best), self.front, self.share = (
            true_front(name),
            np.empty((0, 2)),
            0.0,
        )

    def __call__(self, X: torch.Tensor) -> torch.Tensor:
        Y = self.problem(X)
        for y in Y.cpu().numpy():
            self.calls += 1
            if (y < self.reference).all() and not (self.front <= y).all(1).any():
                self.front = np.vstack([self.front[~(y <= self.front).all(1)], y])
                self.share = HV(ref_point=self.reference)(self.front) / self.best
            if self.share >= 0.95 or self.calls == self.limit:
                raise Reached
        return Y


def nsga2(f: Counter, seed: int) -> None:
    low, high = f.problem.space.bounds.numpy()
    problem = Problem(n_var=len(low), n_obj=2, xl=low, xu=high)
    options = {"repair": RoundingRepair()} if f.problem.name == "gear_train" else {}
    algorithm = NSGA2(pop_size=30, **options).setup(
        problem, seed=seed, termination=("n_gen", 10**6)
    )
    while True:
        children = algorithm.ask()
        children.set("F", f(torch.from_numpy(children.get("X").astype(float))).numpy())
        algorithm.tell(infills=children)


def botorch(f: Counter, seed: int, device: torch.device) -> None:
    """From `2 (d + 1)` Sobol points, as in BoTorch's tutorial, with integers rounded."""
    torch.manual_seed(seed)
    bounds, model = f.problem.space.bounds.to(device), None
    X = f.problem.space.sample(2 * bounds.shape[1] + 2, seed=seed).to(device)
    Y = f(X)
    while True:
        model = harness.fit_single_task(X, -Y, bounds, model)
        sampler = SobolQMCNormalSampler(torch.Size([32]))
        function = qLogNoisyExpectedHypervolumeImprovement(
            model, (-f.reference).tolist(), X, sampler, prune_baseline=True
        )
        x, _ = optimize_acqf(
            function, bounds, 1, 4, 128, {"maxiter": 50}, retry_on_optimization_warning=False
        )
        x = x.round() if f.problem.name == "gear_train" else x
        X, Y = torch.cat([X, x]), torch.cat([Y, f(x)])


def trial(name: str, method: str, seed: int, limit: int, device: torch.device) -> dict:
    f, start = Counter(name, limit), time.process_time()
    with contextlib.suppress(Reached), warnings.catch_warnings(action="ignore"):
        if method == "nsga2":
            nsga2(f, seed)
        elif method == "botorch":
            botorch(f, seed, device)
        else:
            pareto.minimize(
                f,
                f.problem.space,
                limit,
                method,
                seed=seed,
                device=device,
                vectorized=True,
                progress=False,
            )
    return {"calls": f.calls, "share": f.share, "seconds": time.process_time() - start}


def main() -> None:
    parser = harness.parser(__doc__, "pareto")
    parser.add_argument("--only", nargs="+", choices=METHODS, default=METHODS)
    args = parser.parse_args()
    results, rows, plain = harness.Results(args), [], None
    for method in dict.fromkeys(["moga", *args.only]):
        limit, seeds = (10 if method == "botorch" else 40, 1) if args.quick else METHODS[method]
        tasks = [
            (name, method, seed, limit, args.device) for seed in range(seeds) for name in CASES
        ]
        found, cells, means = results.map(trial, tasks), [], []
        for name in CASES:
            own = [result for task, result in found.items() if task[0] == name]
            short = sum(result["share"] < 0.95 for result in own)
            calls = [result["calls"] for result in own]
            cells.append(
                harness.mean_and_spread(calls) + (f" ({short} fell short)" if short else "")
            )
            means.append(statistics.mean(calls))
        plain = plain or means
        saving = statistics.mean(1 - ours / base for ours, base in zip(means, plain, strict=True))
        seconds = statistics.mean(result["seconds"] for result in found.values())
        rows.append([method, seeds, *cells, f"{saving:.0%}", seconds])
    harness.table(["method", "seeds", *CASES, "mean saving", "CPU seconds"], rows)


if __name__ == "__main__":
    main()
