"""No run is lost: to SIGKILL, to other processes, or to a full disk. Each check asserts it."""

import multiprocessing
import os
import random
import resource
import signal
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import torch

from bench import harness
from gpsample import Study
from gpsample.errors import StoreError

SPACE = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
OPTIONS = {
    "criterion": "mepe",
    "kernel": "matern52",
    "candidates": 256,
    "initial": 4,
    "device": "cpu",
}


def simulate(a: float, b: float) -> float:
    return abs(a - 0.3) + (3 * b) ** 2


def _forked(work: Callable[..., None], *arguments: object) -> multiprocessing.Process:
    torch.set_num_threads(1)  # threads do not survive a fork
    process = multiprocessing.get_context("fork").Process(target=work, args=arguments)
    process.start()
    return process


def _campaign(path: Path, log: Path, steps: int, resume: bool = False) -> None:
    """Asks and tells, and logs each result once `tell` has returned."""
    study = Study(SPACE, path=path, **OPTIONS)
    descriptor = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    for _ in range(steps):
        a, b = (study.pending[0] if resume and len(study.pending) else study.ask()[0]).tolist()
        study.tell([a, b], simulate(a, b))
        os.write(descriptor, f"{a!r} {b!r}\n".encode())


def _audit(path: Path, log: Path) -> dict:
    study = Study.open(path, device="cpu")
    stored = [run.x for run in study.runs if run.status == "done"]
    logged = [tuple(map(float, line.split())) for line in log.read_text().splitlines()]
    assert all(run.y == (simulate(*run.x),) for run in study.runs if run.status == "done")
    assert len(set(stored)) == len(stored), "a point was given out twice"
    lost = len(set(logged) - set(stored))
    assert lost == 0, f"{lost} acknowledged results are lost"
    return {"acknowledged": len(logged), "lost": lost}


def kills(folder: Path, count: int) -> dict:
    """SIGKILL at a random moment, then reopen; a new study begins after every 20."""
    rng, total, midway = random.Random(0), {"acknowledged": 0, "lost": 0}, 0
    for kill in range(count):
        path, log = folder / f"kills{kill // 20}.db", folder / f"kills{kill // 20}.log"
        Study(SPACE, path=path, **OPTIONS)
        log.touch()
        process, size = _forked(_campaign, path, log, 10_000, True), log.stat().st_size
        while kill % 4 and log.stat().st_size == size and process.is_alive():
            time.sleep(0.005)  # three kills in four wait until it is under way
        time.sleep(rng.uniform(0, 0.1))
        process.kill()
        process.join()
        assert process.exitcode == -signal.SIGKILL
        midway += Path(f"{path}-journal").exists()
        audit = _audit(path, log)
        if kill % 20 == 19 or kill == count - 1:
            total = {key: total[key] + audit[key] for key in total}
    return total | {"note": f"{count} kills, {midway} of them within a write"}


def sharing(folder: Path, steps: int) -> dict:
    """Four processes create one study, and ask and tell at once."""
    path, log = folder / "shared.db", folder / "shared.log"
    for process in [_forked(_campaign, path, log, steps) for _ in range(4)]:
        process.join()
        assert process.exitcode == 0
    audit = _audit(path, log)
    assert audit["acknowledged"] == len(Study.open(path).runs) == 4 * steps
    return audit | {"note": "no point twice"}


def full_disk(folder: Path, pages: int) -> dict:
    """The file may grow by only a few pages; the error must say so, and the study go on later."""
    path, log = folder / "full.db", folder / "full.log"
    Study(SPACE, path=path, **OPTIONS)

    def cramped() -> None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 4096 * pages,) * 2)
        try:
            _campaign(path, log, 1000)
        except StoreError as error:
            os._exit(0 if "full" in str(error) else 2)
        os._exit(1)

    process = _forked(cramped)
    process.join()
    assert process.exitcode == 0
    _campaign(path, log, 2, True)
    return _audit(path, log) | {"note": "a clear error, then resumed"}


def main() -> None:
    args = harness.parser(__doc__, "durability").parse_args()
    results, rows = harness.Results(args), []
    with tempfile.TemporaryDirectory() as folder:
        for check, size in [(kills, 200), (sharing, 50), (full_disk, 5)]:
            result = results.get(check, Path(folder), min(size, 5) if args.quick else size)
            rows.append([check.__name__, result["acknowledged"], result["lost"], result["note"]])
    harness.table(["check", "results acknowledged", "lost", ""], rows)


if __name__ == "__main__":
    main()
