"""How long the commands that need no model take, beside `import torch`."""

import itertools
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import torch

from bench import harness
from gpsample import Study, problems


def latencies(runs: int, rounds: int) -> dict:
    """On a study of Hartmann 6 with so many runs."""
    problem, numbers = problems.get("hartmann6"), itertools.count(1)
    with tempfile.TemporaryDirectory() as folder:
        python = partial(subprocess.run, cwd=folder, check=True, capture_output=True)

        def command(line: str) -> None:
            python([sys.executable, "-c", "from gpsample.cli import main; main()", *line.split()])

        def tell() -> None:
            row = ",".join(map(str, torch.rand(7).tolist()))
            Path(folder, "new.csv").write_text(f"x0,x1,x2,x3,x4,x5,y\n{row}\n")
            command("tell s.db new.csv")

        study = Study([(0, 1)] * 6, kernel="gaussian", path=Path(folder, "s.db"), refit=0.5)
        study.tell(X := study.space.sample(runs), problem(X))
        command("status s.db")
        works = {
            "import torch": lambda: python([sys.executable, "-c", "import torch"]),
            "init": lambda: command(f"init {next(numbers)}.db --input a=0:1 --output y"),
            "tell": tell,
            "status": partial(command, "status s.db"),
            "export": partial(command, "export s.db runs.csv"),
        }
        times, ids = harness.race(works, study.model.device, rounds), itertools.count(1)
        last = {"retract": lambda: command(f"retract s.db {next(ids)}")}  # it calls for a new fit
        return times | harness.race(last, study.model.device, rounds)


def main() -> None:
    args = harness.parser(__doc__, "commands").parse_args()
    times = harness.Results(args).get(latencies, *((30, 1) if args.quick else (200, 5)))
    rows = [[name, seconds, seconds / times["import torch"]] for name, seconds in times.items()]
    harness.table(["command", "seconds", "over `import torch`"], rows)


if __name__ == "__main__":
    main()
