"""What the papers' benchmarks share: a run traced against test points, and its plot."""

import argparse
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from bench import harness
from gpsample import Study, metrics
from gpsample.problems import Problem


def parser(description: str | None, name: str) -> argparse.ArgumentParser:
    options = harness.parser(description, name)
    options.add_argument("--seeds", type=int, help="in place of each case's default number")
    options.add_argument("--only", nargs="+", metavar="NAME", help="cases or criteria to keep")
    return options


def chosen(args: argparse.Namespace, names: list[str] | dict) -> list[str]:
    """Those of `names` that `--only` keeps; all of them if it names none."""
    return [name for name in names if name in (args.only or ())] or list(names)


def seeds(args: argparse.Namespace, default: int) -> range:
    return range(args.seeds or (1 if args.quick else default))


def published_model(problem: Problem, criterion: str) -> dict:
    """The paper's model for its own methods; `auto` stands for all of gpsample's defaults."""
    options = {"kernel": problem.kernel, "trend": problem.trend, "noise": 0}
    return {} if criterion == "auto" else {"criterion": criterion, **options}


def random_points(problem: Problem, n: int, device: torch.device) -> Tensor:
    unit = np.random.default_rng(12345).random((n, len(problem.space)))
    return problem.space.from_unit(torch.from_numpy(unit)).to(device)


def trace(
    study: Study, f: Callable, X: Tensor, y: Tensor, sizes: list[int], target: float = 0.0
) -> dict:
    """The test errors as a study reaches each of `sizes` runs, until the RMSE meets `target`."""
    result: dict = {"runs": [], "rmse": [], "seconds": 0.0}
    for size in sizes:
        start = time.process_time()
        model = study.run(f, size, vectorized=True, progress=False).model
        result["seconds"] += time.process_time() - start
        predicted = model.posterior(X).mean
        result["runs"].append(size)
        result["rmse"].append(metrics.rmse(y, predicted).item())
        if result["rmse"][-1] <= target:
            break
    return result | {
        name: getattr(metrics, name)(y, predicted).item() for name in ("nrmse", "max_error")
    }


def spaced(first: int, last: int, count: int = 8) -> list[int]:
    return sorted({round(size) for size in np.linspace(first, last, count)})


def grouped(results: dict[tuple, dict]) -> dict[str, dict[str, list[dict]]]:
    """Traces by case and criterion, from results keyed by (case, criterion, ...)."""
    groups: dict[str, dict[str, list[dict]]] = {}
    for (case, criterion, *_), result in results.items():
        groups.setdefault(case, {}).setdefault(criterion, []).append(result)
    return groups


def final_rmse(traces: list[dict]) -> str:
    return harness.mean_and_spread([one["rmse"][-1] for one in traces])


def plot(groups: dict[str, dict[str, list[dict]]], path: Path) -> None:
    """The mean RMSE against the number of runs, a panel for each case.

    A curve ends where the first of its seeds does.
    """
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    columns = min(len(groups), 4)
    rows = -(-len(groups) // columns)
    figure = Figure(figsize=(3.6 * columns + 1.6, 2.8 * rows), layout="constrained")
    names = list(dict.fromkeys(name for traces in groups.values() for name in traces))
    colours, lines = colormaps["tab10" if len(names) <= 10 else "tab20"], {}
    for index, (case, by_criterion) in enumerate(groups.items(), 1):
        axes = figure.add_subplot(rows, columns, index, yscale="log")
        axes.set(title=case, xlabel="runs", ylabel="RMSE")
        for name, traces in by_criterion.items():
            errors = [
                statistics.mean(step) for step in zip(*(t["rmse"] for t in traces), strict=False)
            ]
            runs = traces[0]["runs"][: len(errors)]
            (lines[name],) = axes.plot(runs, errors, color=colours(names.index(name)))
    figure.legend(lines.values(), lines.keys(), loc="outside right upper")
    figure.savefig(path, dpi=100)
    print(f"convergence plots: {path}")
