"""Two levels, and gradients, beside the single-level default and beside SMT and BoTorch."""

import contextlib
import io
import time
import warnings

import numpy as np
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskMultiFidelityGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from bench import harness, scores
from bench.scores import geometric_mean
from bench.simulators.pairs import PAIRS, UNRELATED
from gpsample import Kriging, Space, Study, problems

BUDGET, PRICE, GRADIENT_RUNS = 30, 0.05, 50
CASES = PAIRS | UNRELATED


def _plate(X: Tensor) -> Tensor:
    """The mean temperature of a heated finite-difference plate of ten strips of material."""
    n = 10
    eye = torch.eye(n, dtype=X.dtype)
    across = torch.kron(eye, eye.diff(dim=0, prepend=0 * eye[:1], append=0 * eye[:1]))
    down = across[:, torch.arange(n * n).view(n, n).T.flatten()]
    along_strips, between = X.repeat_interleave(n + 1, dim=1), X[:, [0, *range(n)]].repeat(1, n)
    stiffness = across.T * along_strips[:, None] @ across + down.T * between[:, None] @ down
    return torch.linalg.solve(stiffness, X.new_ones(len(X), n * n)).mean(1)


def _oscillators(X: Tensor) -> Tensor:
    """The lowest frequency of a chain of five masses and five springs."""
    springs, masses = X.split(5, dim=1)
    eye = torch.eye(5, dtype=X.dtype)
    stretch = eye.diff(dim=0, prepend=0 * eye[:1]) / masses[:, None].sqrt()
    return torch.linalg.eigvalsh(stretch.mT * springs[:, None] @ stretch)[:, 0].sqrt()


DIFFERENTIABLE = {
    "wing_weight": (problems.get("wing_weight"), problems.get("wing_weight").space),
    "plate": (_plate, Space([(0.5, 5)] * 10)),
    "oscillators": (_oscillators, Space([(0.5, 3)] * 10)),
}


def _timed(work):
    """The CPU seconds and the result, with a peer's chatter held back."""
    began = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        result = work()
    return time.process_time() - began, result


def levels(name: str, seed: int, budget: int) -> dict:
    coarse, fine = CASES[name]
    (X, Y), (test, true), space = fine.pool(), fine.test(), fine.space
    responses, true = {"coarse": coarse.pool()[1], "fine": Y[:, :1]}, true[:, :1]
    rows = {tuple(x): row for row, x in enumerate(X.tolist())}

    def simulate(x: Tensor, fidelity: str = "fine") -> Tensor:
        return responses[fidelity][rows[tuple(x[0].tolist())]][None]

    options = {"pool": X, "seed": seed}
    single = Study(space, initial=min(4 * len(space) + 6, 2 * budget // 3), **options)
    single.run(simulate, budget, vectorized=True)
    study = Study(space, fidelities={"coarse": PRICE, "fine": 1}, **options)
    seconds, _ = _timed(lambda: study.run(simulate, budget, vectorized=True).model)
    runs = study.campaign.ledger.having("done")
    data = {"X": [run.x for run in runs], "y": [run.y[0] for run in runs], "seconds": seconds}
    return _scores(study, single, test, true) | data


def _scores(study: Study, without: Study, test: Tensor, true: Tensor) -> dict:
    found = scores.of_predictions(*study.predict(test), true)
    alone = scores.of_predictions(*without.predict(test), true)
    own = {key: found[key][0] for key in ("rmse", "coverage")}
    return own | {"alone": alone["rmse"][0], "coverage alone": alone["coverage"][0]}


def level_fits(name: str, seed: int, budget: int, data: dict) -> dict:
    """Each model's seconds and RMSE, on the runs of our study."""
    from smt.applications.mfk import MFK

    space, (test, true) = CASES[name][1].space, CASES[name][1].test()
    X, y = (torch.tensor(data[key], dtype=torch.float64) for key in ("X", "y"))
    U, V, top = space.encode(X[:, :-1]), space.encode(test), X[:, -1] == 1

    def ours():
        coarse = Kriging(X[~top, :-1], y[~top], bounds=space)
        return Kriging(X[top, :-1], y[top], coarse=coarse).predict(test)[0]

    def smt():
        # It is made for nested designs, with the shared points last.
        paired = (U[:, None] == U[top]).all(2) & ~top[:, None]
        low, high = paired.nonzero().T
        order = torch.cat([(~top & ~paired.any(1)).nonzero()[:, 0], low])
        options = {"corr": "matern52", "n_start": 5, "hyper_opt": "Cobyla", "print_global": False}
        model = MFK(theta0=[0.3] * U.shape[1], **options)
        model.set_training_values(U[order].numpy(), y[order].numpy(), name=0)
        unpaired = (~paired.any(0)).nonzero()[:, 0]
        high = torch.cat([unpaired, high])
        model.set_training_values(U[top][high].numpy(), y[top][high].numpy())
        model.train()
        return torch.from_numpy(model.predict_values(V.numpy()))

    def botorch():
        model = SingleTaskMultiFidelityGP(
            torch.cat([U, X[:, -1:]], 1), y[:, None], data_fidelities=[U.shape[1]]
        )
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        return harness.chunked(model, torch.cat([V, torch.ones_like(V[:, :1])], 1), "mean")

    return _compared({"ours": ours, "smt": smt, "botorch": botorch}, true[:, :1])


def gradients(name: str, seed: int, runs: int) -> dict:
    from smt.surrogate_models import GEKPLS

    f, space = DIFFERENTIABLE[name]
    test = space.sample(512, seed=999)
    true = f(test).reshape(-1, 1)
    plain = Study(space, seed=seed).run(f, runs, vectorized=True)
    study = Study(space, seed=seed).run(f, runs, vectorized=True, gradients="autograd")
    X, y, G = study.X, study.Y, study.model.aid.values[:, 0]

    def ours():
        return Kriging(X, y, bounds=space, gradients=G).predict(test)[0]

    def smt():
        limits = np.array([[0.0, 1.0]] * len(space))
        model = GEKPLS(
            theta0=[0.01] * 3, xlimits=limits, extra_points=3, n_comp=3, print_global=False
        )
        model.set_training_values(U := space.encode(X).numpy(), y.numpy())
        for k, slopes in enumerate((G * space.bounds.diff(dim=0)).T):
            model.set_training_derivatives(U, slopes[:, None].numpy(), k)
        model.train()
        return torch.from_numpy(model.predict_values(space.encode(test).numpy()))

    return _scores(study, plain, test, true) | _compared({"ours": ours, "smt": smt}, true)


def _compared(models: dict, true: Tensor) -> dict:
    found = {key: _timed(model) for key, model in models.items()}
    return {key: [seconds, harness.rmse(mean, true)] for key, (seconds, mean) in found.items()}


class _Data(dict):
    name = "data"  # in the key of a result
    __hash__ = object.__hash__


def _row(name: str, found: list[dict], peers: list[str]) -> list:
    def over_alone(errors) -> float:
        return float(geometric_mean([e / f["alone"] for e, f in zip(errors, found, strict=True)]))

    row = [
        name,
        over_alone(f["rmse"] for f in found),
        *(float(np.mean([f[key] for f in found])) for key in ("coverage", "coverage alone")),
    ]
    for key in peers:
        row += [over_alone(f[key][1] for f in found), float(np.median([f[key][0] for f in found]))]
    return row


def _header(peers: list[str]) -> list[str]:
    fits = [f"{peer}{unit}" for peer in peers for unit in ("", ", s")]
    return ["case", "RMSE over the default's without", "coverage", "without", *fits]


def main() -> None:
    parser, parts = harness.parser(__doc__, "fidelities"), ["levels", "peers", "gradients"]
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--part", nargs="+", choices=parts, default=parts)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    args = parser.parse_args()
    results, seeds, last = harness.Results(args), range(args.seeds), -1 if args.quick else 0
    if "levels" in args.part:
        budget, names, rows = 18 if args.quick else BUDGET, args.cases[last:], []
        studies = results.map(levels, [(name, seed, budget) for seed in seeds for name in names])
        peers = ["ours", "smt", "botorch"] * ("peers" in args.part)
        for name in names:
            found = [studies[name, seed, budget] for seed in seeds]
            for seed, one in enumerate(found if peers else ()):
                found[seed] = one | results.get(level_fits, name, seed, budget, _Data(one))
            coarse = round(np.mean([sum(x[-1] == 0 for x in one["X"]) for one in found]))
            rows.append(
                [*_row(name, found, peers), coarse, float(np.median([f["seconds"] for f in found]))]
            )
        harness.table([*_header(peers), "coarse runs", "study, s"], rows)
    if "gradients" in args.part:
        runs, peers, rows = 12 if args.quick else GRADIENT_RUNS, ["ours", "smt"], []
        for name in list(DIFFERENTIABLE)[last:]:
            rows.append(_row(name, [results.get(gradients, name, s, runs) for s in seeds], peers))
        harness.table(_header(peers), rows)


if __name__ == "__main__":
    main()
