"""Checks that a device agrees with the CPU, then runs the timing benchmarks on it."""

import subprocess
import sys

import torch

from bench import harness
from gpsample import Kriging, problems
from gpsample.criteria.registry import BY_NAME

TOLERANCE = 1e-5


def disagreement(device: torch.device) -> dict[str, float]:
    """The largest relative difference from the CPU, for the model and each criterion."""
    hartmann = problems.get("hartmann3")
    X, Z, results = hartmann.space.sample(40), hartmann.space.sample(2000, seed=1), []
    for place in ("cpu", device):
        model = Kriging(X.to(place), hartmann(X), bounds=hartmann.space, kernel="matern32")
        found = dict(zip(("mean", "std"), model.predict(Z), strict=True))
        results.append(found | {name: kind(model).score(Z) for name, kind in BY_NAME.items()})
    return {
        k: ((v - results[1][k]).abs().max() / v.abs().max()).item() for k, v in results[0].items()
    }


def main() -> None:
    parser = harness.parser(__doc__, "unused")
    args = parser.parse_args()
    worst = max(disagreement(args.device).items(), key=lambda item: item[1])
    print(f"{args.device} and the CPU differ by at most {worst[1]:.1e}, in {worst[0]}\n")
    if not worst[1] <= TOLERANCE:
        sys.exit(f"that is over the tolerance of {TOLERANCE:g}")
    options = ["--device", str(args.device), *["--quick"] * args.quick, *["--fresh"] * args.fresh]
    for name in ("speed", "fits", "commands", "steps", "peers", "growth"):
        results = args.json.with_name(f"{name}.json")
        subprocess.run(
            [sys.executable, "-m", f"bench.{name}", *options, "--json", results], check=True
        )


if __name__ == "__main__":
    main()
