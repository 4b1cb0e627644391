"""Runs the timing benchmarks. For a first look at a GPU, use `bench.device`."""

import subprocess
import sys

from bench import harness


def main() -> None:
    parser = harness.parser(__doc__, "unused")
    args = parser.parse_args()
    options = ["--device", str(args.device), *["--quick"] * args.quick, *["--fresh"] * args.fresh]
    for name in ("speed", "fits", "commands", "steps", "peers", "growth", "search", "batches"):
        results = args.json.with_name(f"{name}.json")
        subprocess.run(
            [sys.executable, "-m", f"bench.{name}", *options, "--json", results], check=True
        )


if __name__ == "__main__":
    main()
