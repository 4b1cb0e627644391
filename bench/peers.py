"""Fitting and scoring one Gaussian kernel on Hartmann 6, beside other kriging libraries."""

import contextlib
import importlib.util
import io
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from botorch.models import SingleTaskGP
from torch import Tensor

from bench import harness
from bench.harness import chunked, race, rmse, table, timed
from bench.speed import cube, models, points
from gpsample import Kriging
from gpsample.criteria import MMSE
from gpsample.problems.classics import hartmann6

Fitted = tuple[Callable[[Tensor], Tensor], Callable[[Tensor], Tensor]]  # mean and variance


def on_arrays(*functions: Callable) -> Fitted:
    """Functions of NumPy arrays as functions of tensors, in chunks that stay in the cache."""

    def wrapped(function: Callable, X: Tensor) -> Tensor:
        parts = [np.ravel(function(chunk.cpu().numpy())) for chunk in X.split(1000)]
        return torch.from_numpy(np.concatenate(parts)).to(X.device)

    return tuple(partial(wrapped, function) for function in functions)


def fit_gpsample(X: Tensor, y: Tensor) -> Fitted:
    model = Kriging(X, y, bounds=cube(X.device), kernel="gaussian").fit()
    return lambda Z: model.posterior(Z).mean, lambda Z: MMSE(model).score(Z)


def fit_botorch(X: Tensor, y: Tensor) -> Fitted:
    model = harness.fit_single_task(X, y, cube(X.device))
    return lambda Z: chunked(model, Z, "mean"), lambda Z: chunked(model, Z, "variance")


def fit_sklearn(X: Tensor, y: Tensor, search: bool = True) -> Fitted:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel() * kernels.RBF([0.5] * 6, (1e-2, 1e2))
    model = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True)
    model.set_params(**{} if search else {"optimizer": None}).fit(X.cpu(), y.cpu())
    return on_arrays(model.predict, lambda Z: model.predict(Z, return_std=True)[1] ** 2)


def fit_smt(X: Tensor, y: Tensor, search: bool = True) -> Fitted:
    from smt.surrogate_models import KRG

    model = KRG(theta0=[0.1] * 6, n_start=1, print_global=False)  # its default is ten starts
    model.options.update({} if search else {"hyper_opt": "NoOp"})
    model.set_training_values(X.cpu().numpy(), y.cpu().numpy())
    model.train()
    return on_arrays(model.predict_values, model.predict_variances)


def fit_egobox(X: Tensor, y: Tensor, search: bool = True) -> Fitted:
    from egobox import Gpx

    options = {"theta_n_start": 1} if search else {"theta_n_start": 0, "theta_init": [0.7] * 6}
    model = Gpx.builder(seed=0, **options).fit(X.cpu().numpy(), y.cpu().numpy())
    return on_arrays(model.predict, model.predict_var)


def fit_pylibkriging(X: Tensor, y: Tensor, search: bool = True) -> Fitted:
    import pylibkriging

    start = {"theta": np.full((1, 6), 0.4), "is_theta_estim": True}  # as given to scikit-learn
    options = "gauss", "constant", False, "BFGS" if search else "none", "LL", start
    model = pylibkriging.Kriging(y.cpu().numpy(), X.cpu().numpy(), *options)
    return on_arrays(
        *(lambda Z, i=i: model.predict(Z, bool(i), False, False)[i] ** (1 + i) for i in (0, 1))
    )


# Without `search`, the last four keep their starting hyperparameters.
LIBRARIES: dict[str, Callable[..., Fitted]] = {
    "gpsample": fit_gpsample,
    "botorch": fit_botorch,
    "sklearn": fit_sklearn,
    "smt": fit_smt,
    "egobox": fit_egobox,
    "pylibkriging": fit_pylibkriging,
}


def installed() -> list[str]:
    return [library for library in LIBRARIES if importlib.util.find_spec(library)]


def fitting(library: str, n: int, seed: int, device: torch.device) -> dict:
    X, test, fit = points(n, seed, device), points(4096, 99, device), LIBRARIES[library]
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        fit(X[:30], hartmann6(X[:30]))  # warm-up
        seconds, (mean, _) = timed(lambda: fit(X, hartmann6(X)), device)
        if seconds < 1:
            seconds = race({"": lambda: fit(X, hartmann6(X))}, device, 3)[""]
        return {"seconds": seconds, "rmse": rmse(mean(test), hartmann6(test))}


def means(results: harness.Results, library: str, n: int, device: torch.device) -> dict:
    """The means of `fitting` over ten designs, or fewer where the fits are slow and alike."""
    designs = range(10 if n == 100 else 3 if n == 400 else 1)
    runs = results.map(fitting, [(library, n, seed, device) for seed in designs]).values()
    return {key: np.mean([run[key] for run in runs]) for key in ("seconds", "rmse")}


@torch.no_grad()
def scoring(n: int, size: int, device: torch.device) -> dict:
    """Seconds for ours, for the one triangular solve that it needs, and for each peer."""
    ours, theirs = models(min(n, 400), device)
    X, Z = points(n, 1, device), points(size, 0, device)
    if n > 400:  # the same hyperparameters; only the size matters here
        ours = Kriging(X, hartmann6(X), bounds=cube(device), kernel="gaussian").adopt(
            ours.estimates
        )
        theirs = SingleTaskGP(X, hartmann6(X)[:, None], covar_module=theirs.covar_module).eval()
    L, right = (
        ours.processes[0].factor.L,
        torch.rand(size, n, dtype=torch.float64, device=device).T,
    )
    works = {
        "ours": lambda: MMSE(ours).score(Z),
        "solve": lambda: torch.linalg.solve_triangular(L, right, upper=False),
    }
    works["botorch"] = lambda: chunked(theirs, Z, "variance", 256 if n <= 400 else 512)
    times = race(works, device, 5 if n <= 400 else 2)
    with contextlib.redirect_stdout(io.StringIO()):
        for library in installed()[2:]:
            variance = LIBRARIES[library](X, hartmann6(X), search=False)[1]
            variance(Z[:100])
            rounds = range(3 if n <= 400 else 1)
            times[library] = min(timed(partial(variance, Z), device)[0] for _ in rounds)
    return times


def outputs(n: int, m: int, device: torch.device) -> dict:
    X = points(n, 1, device)
    Y = torch.stack([hartmann6(X.roll(j, 1) * (1 - j / 99)) for j in range(m)], 1)
    fit = partial(fit_gpsample, X)
    return race({"together": lambda: fit(Y), "apart": lambda: [fit(y) for y in Y.T]}, device, 5)


@torch.no_grad()
def screening(n: int, size: int, device: torch.device) -> dict:
    """Would variances in float32 find the float64 winner among their best 64, and how fast?"""
    Z, result = points(size, 0, device), {}
    for name, f in [
        ("hartmann6", hartmann6),
        ("smooth", lambda X: (X @ X.new_tensor(range(6)) / 5).sin()),
    ]:
        X = points(n, 1, device)
        process = Kriging(X, f(X), bounds=cube(device), kernel="gaussian").processes[0]
        cross = process.prior.matrix(Z, process.X)
        single = replace(process.factor, L=process.factor.L.float(), W=process.factor.W.float())
        narrow = cross.float()
        found = single.explained(narrow).topk(64, largest=False).indices
        times = race(
            {
                "64": partial(process.factor.explained, cross),
                "32": partial(single.explained, narrow),
            },
            device,
            3,
        )
        result[name] = [
            bool(process.factor.explained(cross).argmin() in found),
            times["64"] / times["32"],
        ]
    return result


def main() -> None:
    parser = harness.parser(__doc__, "peers")
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 400, 1500], help="to fit")
    args = parser.parse_args()
    results, device = harness.Results(args), args.device
    sizes, size = ([40], 500) if args.quick else (args.sizes, 15_000)
    if missing := [library for library in LIBRARIES if library not in installed()]:
        print(f'{missing} are skipped; in the project folder, run: pip install ".[peers]"')
    rows = [
        [
            library,
            *(
                "{seconds:.3g} ({rmse:.3f})".format(**means(results, library, n, device))
                for n in sizes
            ),
        ]
        for library in installed()
    ]
    table(["seconds to fit (RMSE)", *(f"n={n}" for n in sizes)], rows)

    times = {
        n: results.get(scoring, n, size, device) for n in ([40] if args.quick else [400, 2000])
    }
    rows = [
        [n, t["ours"], t["ours"] / t["solve"], *(t[peer] / t["ours"] for peer in installed()[1:])]
        for n, t in times.items()
    ]
    header = [f"{size} variances at n", "seconds", "over the bare solve", *installed()[1:]]
    table(header, rows)

    n, m = (30, 3) if args.quick else (100, 32)
    t = results.get(outputs, n, m, device)
    table(
        [f"{m} outputs, n={n}", "one by one", "speed-up"],
        [[t["together"], t["apart"], t["apart"] / t["together"]]],
    )

    found = results.get(screening, 40 if args.quick else 400, size, device)
    table(
        ["float32 screening", "finds the winner", "speed-up of the products"],
        [[k, *v] for k, v in found.items()],
    )


if __name__ == "__main__":
    main()
