"""The default beside `kernel="stationary"`, on generated responses and the tables of real users."""

import numpy as np

from bench import harness
from bench.audit.cases import HALVES, audit
from bench.scores import geometric_mean

_FIELDS = ("rmse", "stationary", "coverage", "interval")
_NOTABLE = 0.05  # of the spread; a smaller RMSE is never wild


def _row(label: str, results: list[dict]) -> list:
    rmse, plain, coverage, interval = (
        np.concatenate([result[field] for result in results]) for field in _FIELDS
    )
    ratio = np.maximum(rmse, 1e-6) / np.maximum(plain, 1e-6)
    notable = np.where(rmse > _NOTABLE, ratio, 0)
    counts = [int((notable > 1.5).sum()), notable.max(), int((coverage < 0.8).sum())]
    return [label, len(rmse), geometric_mean(ratio), *counts, geometric_mean(interval + 1e-6)]


def main() -> None:
    parser = harness.parser(__doc__, "audit")
    parser.add_argument("--half", choices=HALVES, default="reported")
    args = parser.parse_args()
    cases = HALVES[args.half][: 3 if args.quick else None]
    results = harness.Results(args).map(audit, [(case,) for case in cases])
    fitted = {case: result for (case,), result in results.items() if "rmse" in result}
    groups = {"all": list(fitted.values())}
    for by in ("table", "kind"):
        for case, result in fitted.items():
            groups.setdefault(getattr(case, by), []).append(result)
    groups["20 or more inputs, half inert"] = [
        result for result in fitted.values() if result["inputs"] >= max(20, 2 * result["active"])
    ]
    header = ["cases", "responses", "RMSE over stationary's", "over 1.5 times", "worst"]
    header += ["coverage under 80%", "interval score"]
    harness.table(header, [_row(label, group) for label, group in groups.items() if group])
    for (case,), result in results.items():
        for outcome in {"refused", "crashed"} & result.keys():
            print(f"{case.name} {outcome}: {result[outcome]}")
    print(f"{len(fitted)} of {len(cases)} cases were fitted")


if __name__ == "__main__":
    main()
