"""Many small problems fitted as one batch, beside BoTorch's batched fit and a loop of our own."""

import numpy as np
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from bench import harness, suite
from bench.scores import geometric_mean
from gpsample import Kriging
from gpsample.designs import sobol

RUNS, INPUTS = 30, 3
CUBE = [(0, 1)] * INPUTS
_LOOPED = 100  # problems, at most, from which the loop's time is scaled up


def problems(b: int, device: torch.device) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Each one's random points and smooth response; then shared test points, and the truth."""
    rng, test = np.random.default_rng(0), sobol(128, INPUTS)
    X = torch.from_numpy(rng.random((b, RUNS, INPUTS)))
    responses = [suite.smooth(rng, INPUTS, 4) for _ in range(b)]
    Y = torch.stack([f(x) for f, x in zip(responses, X, strict=True)])[..., None]
    true = torch.stack([f(test) for f in responses])[..., None]
    return X.to(device), Y.to(device), test.to(device), true.to(device)


def _error(mean: Tensor, true: Tensor) -> float:
    return float(geometric_mean((mean - true).square().mean((1, 2)).sqrt().cpu().numpy()))


def ours(kernel: str, b: int, device: torch.device) -> dict:
    X, Y, test, true = problems(b, device)

    def fitted(X: Tensor, Y: Tensor) -> Kriging:
        model = Kriging(X, Y, bounds=CUBE, kernel=kernel)
        model.predict(test[:1])  # which also factorises
        return model

    fitted(X[:2], Y[:2])  # warm-up
    seconds, batch = harness.timed(lambda: fitted(X, Y), device)
    loop, alone = harness.timed(lambda: list(map(fitted, X[:_LOOPED], Y[:_LOOPED])), device)
    mean = batch.predict(test)[0]
    own, std = (torch.stack(part) for part in zip(*(m.predict(test) for m in alone), strict=True))
    apart = ((mean[:_LOOPED] - own) / std).square().mean((1, 2)).sqrt()
    return {
        "seconds": seconds,
        "rmse": _error(mean, true),
        "loop": loop * b / len(alone),
        "apart": apart.max().item(),
    }


def botorch(b: int, device: torch.device) -> dict:
    X, Y, test, true = problems(b, device)

    def fitted(X: Tensor, Y: Tensor) -> SingleTaskGP:
        model = SingleTaskGP(X, Y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        return model

    fitted(X[:2], Y[:2])  # warm-up
    seconds, model = harness.timed(lambda: fitted(X, Y), device)
    with torch.no_grad():
        mean = torch.cat([model.posterior(chunk).mean for chunk in test.split(16)], dim=1)
    return {"seconds": seconds, "rmse": _error(mean, true)}


def main() -> None:
    args = harness.parser(__doc__, "batches").parse_args()
    results, b = harness.Results(args), 4 if args.quick else 1000
    peer, rows = results.get(botorch, b, args.device), []
    for kernel in ("gaussian", "auto"):
        found = results.get(ours, kernel, b, args.device)
        ratios = [peer["seconds"] / found["seconds"], found["loop"] / found["seconds"]]
        rows.append([f"`{kernel}`", found["seconds"], found["rmse"], *ratios, found["apart"]])
    rows.append(["BoTorch's `SingleTaskGP`", peer["seconds"], peer["rmse"], 1, "", ""])
    header = ["seconds", "RMSE", "speed-up over BoTorch", "over a loop"]
    header.append("farthest from its own fit, in standard deviations")
    harness.table([f"{b} problems of {RUNS} runs", *header], rows)


if __name__ == "__main__":
    main()
