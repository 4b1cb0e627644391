"""Speed beside BoTorch on Hartmann 6: the whole loop, scoring, a step, IMSE and memory."""

from functools import partial

import torch
from botorch.acquisition import qNegIntegratedPosteriorVariance
from botorch.acquisition.analytic import PosteriorStandardDeviation
from torch import Tensor

from bench import harness
from bench.harness import chunked, fit_single_task, race, rmse, table, timed
from gpsample import Kriging, Study
from gpsample.criteria import IMSE, MEPE
from gpsample.designs import sobol
from gpsample.problems.classics import hartmann6


def points(n: int, seed: int, device: torch.device) -> Tensor:
    return sobol(n, 6, seed=seed).to(device)


def cube(device: torch.device) -> Tensor:
    return torch.tensor([[0.0] * 6, [1.0] * 6], dtype=torch.float64, device=device)


def models(n: int, device: torch.device) -> tuple:
    """Ours and BoTorch's, with the same kernel and data."""
    X = points(n, 1, device)
    ours = Kriging(X, hartmann6(X), bounds=cube(device), kernel="gaussian").fit()
    return ours, fit_single_task(X, hartmann6(X), cube(device))


def loop(method: str, budget: int, size: int, device: torch.device) -> dict:
    """From the pool's first 60 rows to `budget` runs, and the final fit."""
    pool, test = points(size, 0, device), points(8192, 2, device)

    def botorch(budget: int) -> Tensor:
        rows, model = list(range(60)), None
        while True:
            start = model if method == "botorch warm" else None
            model = fit_single_task(pool[rows], hartmann6(pool[rows]), cube(device), start)
            if len(rows) == budget:
                return chunked(model, test, "mean")
            variance = chunked(model, pool, "variance", 256 if device.type == "cpu" else 4096)
            variance[rows] = -1
            rows.append(int(variance.argmax()))

    def ours(budget: int) -> Tensor:
        criterion, kernel = method.split()
        study = Study(
            cube(device), pool=pool, initial=pool[:60], criterion=criterion, kernel=kernel
        )
        return study.run(hartmann6, budget, vectorized=True, progress=False).predict(test)[0]

    run = botorch if method.startswith("botorch") else ours
    run(62)  # warm-up
    seconds, mean = timed(partial(run, budget), device)
    return {"seconds": seconds, "rmse": rmse(mean, hartmann6(test))}


@torch.no_grad()
def scoring(n: int, size: int, device: torch.device) -> dict:
    (ours, theirs), X = models(n, device), points(size, 0, device)
    deviation = PosteriorStandardDeviation(theirs)
    works = {"ours": lambda: MEPE(ours).score(X)}
    for rows in (512, size):
        works[f"deviation {rows}"] = partial(by_chunks, deviation, X, rows)
    for rows in (128, 256, 512):
        works[f"variance {rows}"] = partial(chunked, theirs, X, "variance", rows)
    study = Study(pool=X, criterion="mepe", kernel="gaussian", refit=1)
    study.tell(ours.train_X, ours.train_Y)
    study.ask()

    def step() -> None:
        study.tell(study.pending, hartmann6(study.pending))
        study.ask()

    return race(works, device, 3) | race({"step": step}, device, 15)


def by_chunks(function: torch.nn.Module, X: Tensor, rows: int) -> Tensor:
    return torch.cat([function(chunk[:, None]) for chunk in X.split(rows)])


@torch.no_grad()
def integrated(n: int, size: int, device: torch.device) -> dict:
    (ours, theirs), X, Z = models(n, device), points(size, 0, device), points(size, 2, device)
    peer = qNegIntegratedPosteriorVariance(theirs, Z)
    works = {f"peer {rows}": partial(by_chunks, peer, X, rows) for rows in (8, 64)}
    return race(works, device, 1) | race(
        {"ours": lambda: IMSE(ours, reference=Z).score(X)}, device, 25
    )


def memory(n: int, size: int, device: torch.device) -> dict:
    return harness.in_new_process(_memory, n, size, device)


def _memory(n: int, size: int, device: torch.device) -> dict:
    X = torch.rand(size, 6, dtype=torch.float64, device=device)
    before = harness.peak_megabytes(device)
    model = Kriging(X[:n], hartmann6(X[:n]), bounds=cube(device), kernel="gaussian").fit()
    seconds, _ = timed(lambda: MEPE(model).score(X), device)
    return {"seconds": seconds, "megabytes": harness.peak_megabytes(device) - before}


def fastest(times: dict, prefix: str) -> tuple[str, float]:
    name = min((name for name in times if name.startswith(prefix)), key=times.__getitem__)
    return name.split()[-1], times[name]


LOOPS = {
    "botorch cold": "BoTorch: refit, largest variance",
    "botorch warm": "BoTorch: the same, warm-started",
    "mepe gaussian": "MEPE, Gaussian kernel",
    "auto auto": "the defaults",
    "mepe auto": 'MEPE, `kernel="auto"`',
}


def main() -> None:
    args = harness.parser(__doc__, "speed").parse_args()
    results, device = harness.Results(args), args.device
    n, size = (64, 1000) if args.quick else (400, 15_000)

    runs = {method: results.get(loop, method, n, size, device) for method in LOOPS}
    cold, warm = runs["botorch cold"]["seconds"], runs["botorch warm"]["seconds"]
    table(
        [f"60 to {n} runs, pool of {size}", "seconds", "RMSE", "speed-up", "over warm-started"],
        [
            [LOOPS[k], r["seconds"], r["rmse"], cold / r["seconds"], warm / r["seconds"]]
            for k, r in runs.items()
        ],
    )

    scores = results.get(scoring, n, size, device)
    integrals = results.get(integrated, n // 2, 32 if args.quick else 512, device)
    rows = []
    for work, peer, times, prefix in [
        (f"MEPE, {size} at n={n}", "`PosteriorStandardDeviation`", scores, f"deviation {size}"),
        (f"MEPE, {size} at n={n}", "`PosteriorStandardDeviation`", scores, "deviation"),
        (f"MEPE, {size} at n={n}", "posterior variance", scores, "variance"),
        (f"IMSE at n={n // 2}", "`qNegIntegratedPosteriorVariance`", integrals, "peer"),
    ]:
        chunk, seconds = fastest(times, prefix)
        rows.append([work, times["ours"], peer, chunk, seconds, seconds / times["ours"]])
    chunk, seconds = fastest(scores, "variance")
    step = scores["step"]
    rows.append(["tell, then ask", step, "posterior variance", chunk, seconds, seconds / step])
    table(["scoring", "seconds", "BoTorch", "its chunk", "seconds", "speed-up"], rows)

    large = (100, 10_000) if args.quick else (1000, 1_000_000)
    used = results.get(memory, *large, device)
    table(
        ["samples", "candidates", "seconds to score", "peak MB beyond the inputs, fit included"],
        [[*large, used["seconds"], used["megabytes"]]],
    )


if __name__ == "__main__":
    main()
