"""What each rule of the default buys: the audit's tuning half and the simulators, without it."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np

from bench import harness, scores
from bench.audit.cases import HALVES, Case, Data
from bench.scores import geometric_mean
from bench.simulators import pools
from gpsample import Kriging
from gpsample.gp.fitting import averaging, specification
from gpsample.gp.kernels.catalogue import flexible
from gpsample.gp.rules import RULES

_MOST_RUNS = 130
_BY_VALUE = {
    "averaging": {"most_members": 1},
    "evidence in the shares": {"sharpness": 0},
    "the runner-up's share": {"least_share": 0},
    "wider intervals on few runs": {"missed_runs": 0},
    "doubt beyond the runs": {"slope_beyond": 0},
    "doubt between levels": {"slope_in_gap": 0},
    "doubt at a jump": {"in_jump": 0},
    "short lengths for a wild fit": {"tame_length": math.inf},
    "active inputs": {"few_inputs": 1000},
}
_BY_OUTLOOK = {
    "drift": lambda outlook: outlook._replace(drift=1.0),
    "distance from the plain fit": lambda outlook: outlook._replace(mean=0 * outlook.mean),
}
_BY_FUNCTION = {
    "roughness": (averaging, "_roughness", lambda *_: 0.0),
    "no amplitude on coarse grids": (specification, "most_levels", len),
}
RULE_NAMES = [*_BY_OUTLOOK, *_BY_VALUE, *_BY_FUNCTION, *flexible(2)]


@dataclass(frozen=True)
class Design:
    """A Sobol design from a simulation's pool."""

    simulation: pools.Simulation
    seed: int

    @property
    def name(self) -> str:
        return f"{self.simulation.name}-{self.seed}"

    def data(self) -> Data:
        space, first = self.simulation.space, self.seed * pools.BLOCK
        X, Y = (part[first : first + self.simulation.budget] for part in self.simulation.pool())
        test, true = (part[:512] for part in self.simulation.test())
        return Data(space.encode(X), Y, space.encode(test), true, len(space))


@contextmanager
def _without(rule: str, searches: dict) -> Iterator[None]:
    """Most rules act after the search, whose results are therefore kept in `searches`."""
    search = specification.compare

    def compare(families, data, earlier):
        is_wide = data.width > RULES.few_inputs
        if (key := (*families, data.longest, is_wide)) not in searches:
            searches[key] = search(families, data, earlier)
        (standing,), change = searches[key], _BY_OUTLOOK.get(rule, lambda outlook: outlook)
        outlooks = {name: change(own) for name, own in standing.outlooks.items() if name != rule}
        return [standing._replace(outlooks=outlooks)]

    with ExitStack() as stack:
        stack.enter_context(patch.object(specification, "compare", compare))
        stack.enter_context(patch.dict(vars(RULES), _BY_VALUE.get(rule, {})))
        if rule in _BY_FUNCTION:
            stack.enter_context(patch.object(*_BY_FUNCTION[rule]))
        yield


def ablate(case: Case | Design) -> dict:
    """The first output's scores, in its spreads, with all rules and without each."""
    X, Y, test, true, _ = case.data()
    if len(X) > _MOST_RUNS:
        return {}

    def scored(kernel: str) -> dict:
        model = Kriging(X, Y[:, 0], bounds=[(0, 1)] * X.shape[1], kernel=kernel)
        parts = (*model.predict(test[:256]), true[:256, :1])
        return scores.of_predictions(*(part / true[:, 0].std() for part in parts))

    found, searches = {"stationary": scored("stationary")}, {}
    for rule in ["nothing", *RULE_NAMES]:
        with _without(rule, searches):
            found[rule] = scored("auto")
    return found


def main() -> None:
    args = harness.parser(__doc__, "rules").parse_args()
    cases = HALVES["tuning"][: 2 if args.quick else len(HALVES["tuning"]) // 3]
    designs = [Design(s, seed) for s in pools.HALVES["tuning"] for seed in range(3)]
    designs = designs[: 1 if args.quick else None]
    results = harness.Results(args).map(ablate, [(case,) for case in [*designs, *cases]])

    def measure(group: list, rule: str, field: str) -> np.ndarray:
        return np.array([results[case,][rule][field][0] for case in group if results[case,]])

    def change(group: list, rule: str, field: str) -> str:
        without, whole = (measure(group, name, field) + 1e-4 for name in (rule, "nothing"))
        return f"{geometric_mean(without / whole) - 1:+.0%}"

    rows, plain = [], measure(cases, "stationary", "rmse")
    for rule in ["nothing", *RULE_NAMES]:
        changes = [change(g, rule, f) for g in (cases, designs) for f in ("rmse", "interval")]
        error, coverage = (measure(cases, rule, field) for field in ("rmse", "coverage"))
        wild = (error > 0.05) & (error > 1.5 * plain)
        rows.append([rule, *changes, int(wild.sum()), int((coverage < 0.8).sum())])
    header = ["audit: RMSE", "interval score", "simulators: RMSE", "interval score"]
    harness.table(["without", *header, "wild", "coverage under 80%"], rows)
    print(f"{len(plain)} cases of the audit, and {len(designs)} designs on simulators")


if __name__ == "__main__":
    main()
