"""The search that skips what cannot win, beside scoring every candidate."""

from functools import partial

import torch
from torch import Tensor

from bench import harness
from gpsample import Kriging
from gpsample.criteria.registry import BY_NAME
from gpsample.designs import sobol
from gpsample.problems.classics import hartmann6

CRITERIA = ("mepe", "eigf", "mmse")
# runs, inputs, kernel, candidates
CASES = [
    (1000, 6, "matern52", 10**6),
    (3000, 6, "matern52", 10**6),
    (1000, 6, "auto", 200_000),
    (200, 6, "matern52", 200_000),
    (1000, 10, "matern52", 200_000),
    (1000, 20, "matern52", 200_000),
    (1000, 10, "gaussian", 200_000),
]
_FITTED = 500  # of the runs, which set the hyperparameters
_SCORED = 20_000  # candidates, from which the time to score all is scaled up


def _response(X: Tensor) -> Tensor:
    """Hartmann 6; in more inputs, a smooth one."""
    return hartmann6(X) if X.shape[1] == 6 else (2 * X).sin().sum(1) + (3 * X.mean(1)).cos()


def _problem(n: int, d: int, kernel: str, count: int, device: torch.device) -> tuple:
    X, options = sobol(n, d).to(device), {"bounds": [(0, 1)] * d, "kernel": kernel}
    estimates = Kriging(X[:_FITTED], _response(X[:_FITTED]), **options).estimates
    generator = torch.Generator(device).manual_seed(0)
    pool = torch.rand(count, d, dtype=torch.float32, device=device, generator=generator)
    return Kriging(X, _response(X), **options).adopt(estimates), pool


def speed(n: int, d: int, kernel: str, count: int, device: torch.device) -> dict:
    """For each criterion, the seconds to select, and to score all."""
    (model, pool), found = _problem(n, d, kernel, count, device), {}
    for name in CRITERIA:
        criterion, sample = BY_NAME[name](model), pool[:_SCORED]
        criterion.score(sample[:2000])  # warm-up
        whole, scores = harness.timed(partial(criterion.score, sample), device)
        seconds, row = harness.timed(partial(criterion.select, pool), device)
        if 2 * seconds > whole * count / len(sample):  # too close to judge from a sample
            sample = pool
            whole, scores = harness.timed(partial(criterion.score, pool), device)
        assert criterion.score(pool[row]) >= scores.max() * (1 - 1e-6)
        found[name] = seconds, whole * count / len(sample)
    return found


def _memory(n: int, count: int, device: torch.device) -> list[float]:
    model, pool = _problem(n, 6, "matern52", count, device)
    before = harness.reset_peak(device)
    seconds, _ = harness.timed(lambda: BY_NAME["mepe"](model).select(pool), device)
    return [seconds, harness.peak_megabytes(device) - before]


def memory(*arguments) -> list[float]:
    return harness.in_new_process(_memory, *arguments)


def main() -> None:
    args = harness.parser(__doc__, "search").parse_args()
    results, rows = harness.Results(args), []
    for case in [(200, 6, "matern52", 10_000)] if args.quick else CASES:
        found = results.get(speed, *case, args.device)
        ratios = [found[name][1] / found[name][0] for name in CRITERIA]
        rows.append([*case[:3], f"{case[3]:,}", found["mepe"][0], *ratios])
    header = ["runs", "inputs", "kernel", "candidates", "seconds for `mepe`"]
    harness.table([*header, *(f"speed-up, `{name}`" for name in CRITERIA)], rows)
    large = (200, 10_000) if args.quick else (1000, 10**7)
    used = results.get(memory, *large, args.device)
    harness.table(["runs", "candidates", "seconds", "peak MB beyond the inputs"], [[*large, *used]])


if __name__ == "__main__":
    main()
