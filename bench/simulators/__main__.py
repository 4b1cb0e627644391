"""The default beside Sobol designs, MEPE and Emukit, on responses of real engineering codes."""

import numpy as np

from bench import harness
from bench.harness import table
from bench.scores import geometric_mean
from bench.simulators.pools import HALVES, SEVERAL
from bench.simulators.trials import trial

METHODS = {
    "default": "the default",
    "sobol": "Sobol, our model",
    "botorch": "Sobol, `SingleTaskGP`",
    "mepe": "MEPE, Gaussian kernel",
    "emukit": "Emukit",
}


def main() -> None:
    parser = harness.parser(__doc__, "simulators")
    parser.add_argument("--half", choices=HALVES, default="reported")
    parser.add_argument("--seeds", type=int, default=5, choices=range(1, 7))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--several", action="store_true", help="the codes with six outputs")
    args = parser.parse_args()
    simulations = (SEVERAL if args.several else HALVES)[args.half][-1 if args.quick else 0 :]
    seeds = range(args.seeds)
    for simulation in simulations:
        simulation.pool()  # once, not in each process
    tasks = [(s, m, seed, args.quick) for seed in seeds for s in simulations for m in args.methods]
    results = harness.Results(args).map(trial, tasks)

    def measure(method: str, field: str) -> np.ndarray:
        """`responses x seeds`."""

        def one(simulation, seed):
            return results[simulation, method, seed, args.quick][field]

        return np.vstack([np.array([one(s, seed) for seed in seeds]).T for s in simulations])

    def ratio(method: str, field: str) -> np.ndarray:
        return geometric_mean(measure("default", field) / measure(method, field), axis=1)

    if not {"default", "sobol"} <= {*args.methods}:
        return
    others = {m: METHODS[m] for m in args.methods if m != "default"}
    labels = [
        (f"{s.name} {o}".strip(), len(s.space), s.budget) for s in simulations for o in s.outputs
    ]
    columns = {f"RMSE over {name}": ratio(method, "rmse") for method, name in others.items()}
    columns |= {f"{field} over Sobol's": ratio("sobol", field) for field in ("mae", "median")}
    columns["coverage"] = measure("default", "coverage").mean(1)
    columns |= {f"failed, {m}": measure(m, "failed").mean(1) for m in ("default", "sobol")}
    rows = [[*label, *cells] for label, *cells in zip(labels, *columns.values(), strict=True)]
    table(["response", "inputs", "runs", *columns], rows)
    fields = ("rmse", "median", "interval")
    rows = []
    for method, name in others.items():
        means = [float(geometric_mean(ratio(method, field))) for field in fields]
        least_coverage = measure(method, "coverage").mean(1).min()
        rows.append([name, *means, ratio(method, "rmse").max(), least_coverage])
    table(["the default over", *fields, "worst rmse", "its least coverage"], rows)
    for field, factor in (("fresh", 1.5), ("estimate", 2)):
        logs = np.log(measure("default", field) / measure("default", "rmse"))
        close = np.abs(logs) <= np.log(factor)
        print(f"{field} RMSE is within {factor} of the study's in {close.sum()} of {close.size}")


if __name__ == "__main__":
    main()
