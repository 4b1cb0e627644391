"""What the benchmarks share: options, timing, resumable results and tables."""

import argparse
import json
import multiprocessing
import platform
import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor


def parser(description: str | None, name: str) -> argparse.ArgumentParser:
    """The options that every benchmark takes."""
    options = argparse.ArgumentParser(description=description)
    add = options.add_argument
    add("--device", default="cpu", type=usable_device)
    add("--json", type=Path, default=Path(f"bench/results/{name}.json"), help="results; resumed")
    add("--fresh", action="store_true", help="measure again what the results already hold")
    add("--quick", action="store_true", help="small sizes, to check that it runs")
    add("--jobs", type=int, default=1, help="processes of one thread each; not for timings")
    return options


def usable_device(name: str) -> torch.device:
    device = torch.device(name)
    if device.type == "cuda" and not torch.cuda.is_available():
        sys.exit("torch finds no GPU on this machine; for the CPU alone, pass --device cpu")
    return device


def machine(device: torch.device) -> str:
    cpu, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        cpu = names[0].split(":")[1].strip() if names else cpu
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else cpu
    return f"{name}, {torch.get_num_threads()} threads, torch {torch.__version__}"


class Results:
    """Measurements by key, saved as each arrives, so that a stopped benchmark resumes."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args, self._path = args, args.json
        self._values = json.loads(self._path.read_text()) if self._path.exists() else {}
        self._values["machine"] = machine(args.device)
        print(self._values["machine"], end="\n\n")

    def get(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(*arguments)`, measured now unless the file has it."""
        return self.map(function, [arguments])[arguments]

    def map(self, function: Callable[..., Any], tasks: Iterable[tuple]) -> dict[tuple, Any]:
        """The result for each tuple of arguments."""
        prefix = [function.__name__, str(self._args.device), *["quick"] * self._args.quick]
        keys = {
            task: "/".join(prefix + [getattr(a, "name", None) or str(a) for a in task])
            for task in tasks
        }
        todo = [task for task, key in keys.items() if self._args.fresh or key not in self._values]
        if self._args.jobs == 1 or not todo:
            for task in todo:
                self._save(keys[task], function(*task))
        else:
            with _processes(
                self._args.jobs, initializer=torch.set_num_threads, initargs=(1,)
            ) as pool:
                futures = {pool.submit(function, *task): task for task in todo}
                for future in as_completed(futures):
                    self._save(keys[futures[future]], future.result())
        return {task: self._values[key] for task, key in keys.items()}

    def _save(self, key: str, value: Any) -> None:
        self._values[key] = value
        self._path.parent.mkdir(parents=True, exist_ok=True)
        draft = self._path.with_suffix(".draft")
        draft.write_text(json.dumps(self._values))
        draft.replace(self._path)


def _processes(count: int, **options: Any) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), **options)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` where no earlier work has raised the peak memory."""
    with _processes(1) as pool:
        return pool.submit(function, *arguments).result()


def peak_megabytes(device: torch.device) -> float:
    """The most memory that this process has held on `device`."""
    if device.type == "cuda":
        return torch.cuda.max_memory_allocated(device) / 1e6
    status = Path("/proc/self/status")  # unlike getrusage, it does not inherit the parent's peak
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def reset_peak(device: torch.device) -> float:
    """Forget earlier peaks where the system allows it, and give the peak from here on."""
    if device.type == "cuda":
        torch.cuda.reset_peak_memory_stats(device)
    elif (marks := Path("/proc/self/clear_refs")).exists():
        marks.write_text("5")
    return peak_megabytes(device)


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work: Callable[[], Any], device: torch.device) -> tuple[float, Any]:
    """The seconds that one call takes, the device's queue included, and its result.

    On one thread of a CPU they are CPU seconds, which other work on the machine disturbs less.
    """
    is_serial = device.type == "cpu" and torch.get_num_threads() == 1
    clock = _cpu_seconds if is_serial else time.perf_counter
    wait = torch.cuda.synchronize if device.type == "cuda" else lambda: None
    wait()
    start = clock()
    result = work()
    wait()
    return clock() - start, result


def race(works: dict[str, Callable[[], Any]], device: torch.device, rounds: int = 5) -> dict:
    """Median seconds after a warm-up. The contestants take turns, so drift hits all alike."""
    times = [{name: timed(w, device)[0] for name, w in works.items()} for _ in range(rounds + 1)]
    return {name: statistics.median(row[name] for row in times[1:]) for name in works}


def fit_single_task(X: Tensor, y: Tensor, bounds: Tensor, start: Any = None) -> SingleTaskGP:
    """BoTorch's default model, fitted; from the hyperparameters of `start`, if given."""
    model = SingleTaskGP(
        X, y.reshape(len(X), -1), input_transform=Normalize(X.shape[1], bounds=bounds)
    )
    if start is not None:
        model.load_state_dict(dict(start.named_parameters()), strict=False, keep_transforms=False)
    with torch.enable_grad():
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


@torch.no_grad()
def chunked(model: Any, X: Tensor, moment: str, rows: int = 256) -> Tensor:
    """A BoTorch model's posterior `mean` or `variance`, `rows` points at a time."""
    return torch.cat([getattr(model.posterior(chunk), moment) for chunk in X.split(rows)])


def rmse(predicted: Tensor, true: Tensor) -> float:
    return (predicted.flatten() - true.flatten()).square().mean().sqrt().item()


def mean_and_spread(values: Sequence[float]) -> str:
    spread = statistics.stdev(values) if len(values) > 1 else 0.0
    return f"{statistics.mean(values):.3g} ± {spread:.2g}"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table."""
    for row in [header, ["---"] * len(header), *rows]:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |")
    print(flush=True)
