"""A cold fit of the default kernel on Hartmann 6, beside an earlier release's."""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

from bench import harness

# It runs in a process of its own, so that it can import either release.
_FIT = """
import json, sys, time
from gpsample import Kriging, problems
from gpsample.designs import sobol

def fit(n, seed):
    X = sobol(n, 6, seed=seed).to(sys.argv[3])
    began = time.perf_counter()
    model = Kriging(X, f(X), bounds=[(0, 1)] * 6).fit()
    seconds = time.perf_counter() - began
    return seconds, (model.predict(test)[0][:, 0] - f(test).flatten()).square().mean().sqrt().item()

f, test = problems.get("hartmann6"), sobol(4096, 6, seed=99)
fit(20, 0)
print(json.dumps(fit(int(sys.argv[1]), int(sys.argv[2]))))
"""


def cold(folder: str, n: int, seed: int, device: str) -> list[float]:
    """The seconds and the RMSE, for the gpsample in `folder`."""
    command = [sys.executable, "-c", _FIT, str(n), str(seed), device]
    environment = os.environ | {"PYTHONPATH": folder}
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


def main() -> None:
    parser = harness.parser(__doc__, "fits")
    parser.add_argument("--before", type=Path, help="a checkout of the earlier release")
    args = parser.parse_args()
    results, rows = harness.Results(args), []
    folders = [str(p.resolve()) for p in (Path(__file__).parents[1], args.before) if p]
    for n, designs in {30: 1}.items() if args.quick else {100: 3, 400: 3, 1000: 1}.items():
        tasks = [(f, n, seed, str(args.device)) for seed in range(designs) for f in folders]
        found = list(results.map(cold, tasks).values())
        by_release = (zip(*found[k :: len(folders)], strict=True) for k in range(len(folders)))
        means = [statistics.mean(column) for columns in by_release for column in columns]
        rows.append([n, *means, *([means[2] / means[0]] if args.before else [])])
    earlier = ["earlier: seconds", "RMSE", "speed-up"] * bool(args.before)
    harness.table(["runs", "seconds", "RMSE", *earlier], rows)


if __name__ == "__main__":
    main()
