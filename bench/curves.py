"""Curves from real codes, a large field, and outputs that are positive or bounded."""

import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from bench import harness, scores
from bench.scores import geometric_mean
from bench.simulators.pools import BY_NAME, Simulation
from bench.simulators.traces import POINTS, TRACES
from gpsample import Curve, Kriging, Output, Study

RUNS = 60
_COMPARED = list(range(12, POINTS, 25))  # points that also get a model of their own


def _study(simulation: Simulation, Y: Tensor, seed: int, runs: int, outputs: dict) -> Study:
    X = simulation.pool()[0]
    rows = {tuple(x): row for row, x in enumerate(X.tolist())}
    study = Study(simulation.space, pool=X, seed=seed, outputs=outputs)
    study.run(lambda x: Y[rows[tuple(x[0].tolist())]][None], runs, vectorized=True)
    assert study.model
    return study


def trace(simulation: Simulation, seed: int, runs: int) -> dict:
    Y, (test, true) = simulation.pool()[1], simulation.test()
    began = time.process_time()
    study = _study(simulation, Y, seed, runs, {"trace": Curve(POINTS)})
    between = time.process_time()
    _study(simulation, Y[:, [Y.std(0).argmax()]], seed, runs, {"y": Output()})
    slower = (between - began) / (time.process_time() - between)
    mean, std = study.predict(test)
    ours, ratios = harness.rmse(mean[:, _COMPARED], true[:, _COMPARED]), {}
    for kernel in ("auto", "stationary"):
        apart = Kriging(study.X, study.Y[:, _COMPARED], bounds=study.space, kernel=kernel)
        ratios[kernel] = ours / harness.rmse(apart.predict(test)[0], true[:, _COMPARED])
    return ratios | {
        "slower": slower,
        "coverage": ((mean - true).abs() <= 1.96 * std + 1e-12).double().mean().item(),
        "share": harness.rmse(mean, true) / true.var(0).mean().sqrt().item(),
        "estimate": study.estimated_rmse().item() / harness.rmse(mean, true),
    }


def field(length: int, runs: int) -> dict:
    """A study of a warm spot that drifts and spreads along a rod, in a file."""
    places, cpu = np.linspace(0, 1, length), torch.device("cpu")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "field.db")
        study = Study([(0, 1)] * 3, outputs={"field": Curve(length)}, path=path)
        for x in study.space.sample(runs).numpy():
            study.tell(x, (1 + x[2]) * np.exp(-(((places - x[0]) / (0.15 + 0.2 * x[1])) ** 2)))
        del study
        opening, study = harness.timed(lambda: Study.open(path), cpu)
        fitting = harness.timed(lambda: study.model, cpu)[0]
        predicting = harness.timed(lambda: study.predict(study.space.sample(100, seed=1)), cpu)[0]
    return {"seconds": [opening, fitting, predicting], "megabytes": harness.peak_megabytes(cpu)}


def field_in_new_process(length: int, runs: int) -> dict:
    return harness.in_new_process(field, length, runs)


def declared(name: str, seed: int, runs: int) -> float:
    """The error with a declaration over that without: relative for a delay, else absolute."""
    simulation, errors = BY_NAME[name], []
    Y, (test, true) = simulation.pool()[1], simulation.test()
    output = Output(low=0, high=float(Y.max()))
    if name == "ignition":  # its pool holds the log
        Y, true, output = 10**Y, 10**true, Output(log=True)
    for kind in (output, Output()):
        mean, std = _study(simulation, Y, seed, runs, {"y": kind}).predict(test)
        unit = true if output.log else 1
        errors.append(scores.of_predictions(mean / unit, std / unit, true / unit)["rmse"][0])
    return errors[0] / errors[1]


def main() -> None:
    parser = harness.parser(__doc__, "curves")
    parser.add_argument("--seeds", type=int, default=3)
    parts = ["traces", "field", "declared"]
    parser.add_argument("--part", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    results, seeds, runs = harness.Results(args), range(args.seeds), 25 if args.quick else RUNS
    if "traces" in args.part:
        rows = []
        for simulation in TRACES[: 1 if args.quick else None]:
            found = [results.get(trace, simulation, seed, runs) for seed in seeds]
            means = (float(geometric_mean([f[key] for f in found])) for key in found[0])
            rows.append([simulation.name, *means])
        header = [
            "RMSE over separate models'",
            "over stationary ones'",
            "time over one output's",
            "coverage",
        ]
        harness.table(["trace", *header, "RMSE over the spread", "estimate over RMSE"], rows)
    if "field" in args.part:
        lengths = (1000,) if args.quick else (25_000, 50_000, 100_000)
        found = [results.get(field_in_new_process, n, 30 if args.quick else 200) for n in lengths]
        rows = [
            [n, *f["seconds"], round(f["megabytes"])] for n, f in zip(lengths, found, strict=True)
        ]
        harness.table(["values", "open, s", "fit, s", "predict 100, s", "peak MB"], rows)
    if "declared" in args.part:
        ratios = {
            n: [results.get(declared, n, s, runs) for s in seeds] for n in ("ignition", "inverter")
        }
        rows = [[name, float(geometric_mean(own)), max(own)] for name, own in ratios.items()]
        harness.table(["response", "error over the undeclared one's", "worst"], rows)


if __name__ == "__main__":
    main()
