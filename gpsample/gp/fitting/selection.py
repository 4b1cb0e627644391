"""The fits of the kernel families to each response, carried on from one fit to the next."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpsample.gp.fitting.estimate import Comparison, FamilyFit
from gpsample.gp.fitting.outlook import Outlook, outlooks
from gpsample.gp.fitting.screening.inputs import active_inputs
from gpsample.gp.fitting.search import Optimum, Search
from gpsample.gp.fitting.targets import Targets
from gpsample.gp.kernels.catalogue import STEADY, families_for, family_of
from gpsample.gp.kernels.family import Family
from gpsample.gp.rules import RULES


class Standing(NamedTuple):
    """Of one response. The families have outlooks if the data have probes."""

    comparison: Comparison
    outlooks: dict[str, Outlook]
    anchor: str  # the best of the plain families

    @property
    def is_wild(self) -> bool:
        """Whether even that expects a larger error than the runs' mean would have.

        On a coarse grid, long lengths in some inputs drive the variance up without bound, and the
        mean then swings between the levels of the others.
        """
        return bool(self.outlooks) and self.outlooks[self.anchor].variance > 1


def compare(
    families: dict[str, Family], data: Targets, earlier: Sequence[Comparison]
) -> list[Standing]:
    """Fit the families to each response, from its `earlier` comparison, and rank them.

    Flexible families in many inputs take one response at a time, as each has its own active ones.
    """
    (b, n), d, noise_parameters = data.y.shape, data.width, len(data.parameters)
    earlier = [c if c.noise_parameters == noise_parameters else Comparison() for c in earlier]
    afresh = any(n >= RULES.fresh_growth * comparison.searched_rows for comparison in earlier)
    inputs: Sequence[int] = ()
    if d > RULES.few_inputs and any(family.parent for family in families.values()):
        optima, inputs = _in_active_inputs(families, data, *earlier, afresh=afresh)
    else:
        optima = _optimised(families, data, earlier, afresh=afresh)
    expected = {
        name: outlooks(family_of(families, name, inputs, d), optimum, data)
        for name, optimum in (optima.items() if data.probes else ())
    }
    standings = []
    for j in range(b):
        rows = n if data.used is None else int(data.used[j].sum())
        fits = {name: fit for name, fit in earlier[j].fits.items() if name in families}
        if inputs != earlier[j].inputs:
            fits = {name: fit for name, fit in fits.items() if not families[name].parent}
        fits |= {name: optimum.fit(j) for name, optimum in optima.items()}
        costs = {name: _cost(optimum.cost[j], fits[name], rows) for name, optimum in optima.items()}
        least = min(costs.values())
        gaps = {name: costs.get(name, least + 2 * RULES.hopeless) - least for name in fits}
        ranked = {name: replace(fit, gap=gaps[name]) for name, fit in fits.items()}
        searched = n if afresh else earlier[j].searched_rows
        comparison = Comparison(ranked, list(optima), searched, noise_parameters, inputs=inputs)
        anchor = min((name for name in optima if not families[name].parent), key=gaps.__getitem__)
        standings.append(Standing(comparison, {k: own[j] for k, own in expected.items()}, anchor))
    return standings


def _in_active_inputs(
    families: dict[str, Family], data: Targets, earlier: Comparison, *, afresh: bool
) -> tuple[dict[str, Optimum], Sequence[int]]:
    """The plain families' optima in all inputs, the flexible ones' in those that are active, and
    those inputs; none are named if all are active."""
    plain = {name: family for name, family in families.items() if not family.parent}
    optima = _optimised(plain, data, [earlier], afresh=afresh)
    inputs, d = earlier.inputs, data.width
    if afresh:
        inputs = active_inputs(data, optima["matern52"].x[0])
        inputs = () if len(inputs) == d else tuple(inputs)
    usable = [name for name in earlier.fits if name in families and name not in plain]
    usable *= inputs == earlier.inputs
    earlier = replace(earlier, fits={name: earlier.fits[name] for name in usable})
    wanted = families if afresh else usable  # the plain ones serve only as fresh starts
    narrow = {k: f for k, f in families_for("auto", len(inputs) or d).items() if k in wanted}
    found = _optimised(narrow, data.in_inputs(inputs or range(d)), [earlier], afresh=afresh)
    return found | optima, inputs


def _optimised(
    families: dict[str, Family], data: Targets, earlier: Sequence[Comparison], *, afresh: bool
) -> dict[str, Optimum]:
    """The optimum of each family that is worth fitting now. Parents come before their families."""
    optima: dict[str, Optimum] = {}
    trials = _trials(families, data) if afresh else None
    for name, family in families.items():
        old = [comparison.fits[name] for comparison in earlier if name in comparison.fits]
        warm = old if len(old) == len(earlier) else []
        in_use = any(name in comparison.in_use for comparison in earlier)
        search = Search(family, data)
        if trials is not None:
            if any(name in _leaders(trial, families) for trial in trials):
                optima[name] = _after_trial(search, [t[name].fit for t in trials], warm * in_use)
            elif in_use and warm:
                optima[name] = search.continued(_parameters(warm), _scales(warm))
        elif not family.parent:
            alive = any(fit.gap <= RULES.hopeless or fit.loo.is_noisy for fit in old)
            if afresh or in_use or alive or name == STEADY:
                optima[name] = _plain(search, warm, afresh=afresh)
        elif afresh or (in_use and warm):
            radial = optima[family.parent].x if afresh else None
            optima[name] = _flexible(search, warm, radial)
    return optima


def _parameters(fits: Sequence[FamilyFit]) -> np.ndarray:
    """One start for each response, `b x 1 x p`."""
    return np.array([[fit.parameters] for fit in fits])


def _plain(search: Search, warm: Sequence[FamilyFit], *, afresh: bool) -> Optimum:
    starts = [search.resumed(_parameters(warm))] if warm else []
    starts += [search.starts()] if afresh or not warm else []
    return search.run(np.concatenate(starts, axis=1))


def _scales(fits: Sequence[FamilyFit]) -> np.ndarray:
    return np.array([fit.prior_scales for fit in fits])


def _flexible(search: Search, warm: Sequence[FamilyFit], radial: np.ndarray | None) -> Optimum:
    """The best of the optima from the last fit's, and from a `radial` kernel's if that is given."""
    optima = [] if radial is None else [search.run(search.extended(radial))]
    if warm:
        optima.append(search.continued(_parameters(warm), _scales(warm)))
    return Optimum.best_of(optima)


def _after_trial(search: Search, tried: Sequence[FamilyFit], warm: Sequence[FamilyFit]) -> Optimum:
    """The optimum from that on a subset of the rows, or from the last fit's."""
    if not search.family.parent:
        starts = [search.reconsidered(_parameters(tried))] + ([_parameters(warm)] if warm else [])
        return search.run(search.best(np.concatenate(starts, axis=1)), tolerance=search.tolerance)
    optima = [search.run(_parameters(tried), _scales(tried))]
    return Optimum.best_of([*optima, _flexible(search, warm, None)] if warm else optima)


def _cost(minus_log_evidence: float, fit: FamilyFit, n: int) -> float:
    by_loo = n / 2 * math.log(fit.loo.squared_error + 1e-300)
    cost = float(minus_log_evidence) + RULES.loo_weight * by_loo
    return cost if math.isfinite(cost) else 1e12


class _Trial(NamedTuple):
    cost: float
    fit: FamilyFit


def _trials(families: dict[str, Family], data: Targets) -> list[dict[str, _Trial]] | None:
    """On large data, each response's fits to a subset of the rows."""
    b, n = data.y.shape
    subset = data.subset(max(RULES.many_runs, 15 * data.width, n // 3))
    if subset is None or not any(family.parent for family in families.values()):
        return None
    optima = _optimised(families, subset, [Comparison()] * b, afresh=True)
    return [{name: _Trial(o.cost[j], o.fit(j)) for name, o in optima.items()} for j in range(b)]


def _leaders(trial: dict[str, _Trial], families: dict[str, Family]) -> list[str]:
    """Those that go on. The Gaussian kernel always does, as it gains most from more rows."""
    ranked = sorted(trial, key=lambda name: trial[name].cost)
    plain = [name for name in ranked if not families[name].parent]
    flexible = [name for name in ranked if families[name].parent]
    return [STEADY, "gaussian", plain[0], *flexible[: RULES.most_members - 1]]
