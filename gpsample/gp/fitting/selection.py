"""The fits of the kernel families to each response, carried on from one fit to the next."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpsample.gp.fitting.estimate import Comparison, FamilyFit
from gpsample.gp.fitting.likelihood import Targets
from gpsample.gp.fitting.search import PATIENT_ROWS, Optimum, Search
from gpsample.gp.kernels.catalogue import STEADY
from gpsample.gp.kernels.family import Family

_SEARCH_GROWTH = 1.5  # a warm fit also starts afresh once the data have grown by this factor
_FLEXIBLE_GROWTH = 1.3  # and by this with flexible families on few rows, as their optima move more
_HOPELESS = 12.0  # nats behind the best at which a family out of use waits for the next search
_LOO_WEIGHT = 0.25  # of the leave-one-out error's log likelihood, beside the evidence
_FEWEST_ROWS = 10  # on which a flexible family is fitted
_TRIAL_ROWS = 15  # for each input, at least, in the subset on which families are first compared
_SHORTLIST = 3  # flexible families that go on from it


def compare(
    families: dict[str, Family], data: Targets, earlier: Sequence[Comparison]
) -> list[Comparison]:
    """Fit the families to each response, from its `earlier` comparison, and rank them."""
    n, noise_parameters = len(data.X), len(data.parameters)
    earlier = [c if c.noise_parameters == noise_parameters else Comparison() for c in earlier]
    unsettled = n <= PATIENT_ROWS and any(family.parent for family in families.values())
    growth = _FLEXIBLE_GROWTH if unsettled else _SEARCH_GROWTH
    afresh = any(n >= growth * comparison.searched_rows for comparison in earlier)
    optima = _optimised(families, data, earlier, afresh=afresh)
    comparisons = []
    for j, comparison in enumerate(earlier):
        rows = n if data.used is None else int(data.used[j].sum())
        fits = dict(comparison.fits) | {name: optimum.fit(j) for name, optimum in optima.items()}
        costs = {name: _cost(optimum.cost[j], fits[name], rows) for name, optimum in optima.items()}
        least = min(costs.values())
        gaps = {name: costs.get(name, least + 2 * _HOPELESS) - least for name in fits}
        ranked = {name: replace(fit, gap=gaps[name]) for name, fit in fits.items()}
        searched = n if afresh else comparison.searched_rows
        comparisons.append(Comparison(ranked, list(optima), searched, noise_parameters))
    return comparisons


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
        if trials is not None:
            if in_use or any(name in _leaders(trial, families) for trial in trials):
                tried = [trial.fits[name] for trial in trials]
                optima[name] = _after_trial(Search(family, data), tried, warm * in_use)
        elif not family.parent:
            alive = any(fit.gap <= _HOPELESS or fit.loo.is_noisy for fit in old)
            if afresh or in_use or alive or name == STEADY:
                optima[name] = _plain(Search(family, data), warm, afresh=afresh)
        elif len(data.X) >= _FEWEST_ROWS and (afresh or in_use):
            radial = optima[family.parent].x if afresh or not warm else None
            optima[name] = _flexible(Search(family, data), warm, radial)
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
        optima.append(search.run(search.loosened(_parameters(warm)), _scales(warm)))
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
    cost = float(minus_log_evidence) + _LOO_WEIGHT * by_loo
    return cost if math.isfinite(cost) else 1e12


def _trials(families: dict[str, Family], data: Targets) -> list[Comparison] | None:
    """On large data, the comparisons on a subset of the rows."""
    flexible = any(family.parent for family in families.values())
    n, d = data.X.shape
    subset = data.subset(max(PATIENT_ROWS, _TRIAL_ROWS * d, n // 3)) if flexible else None
    return None if subset is None else compare(families, subset, [Comparison()] * len(data.y))


def _leaders(trial: Comparison, families: dict[str, Family]) -> list[str]:
    """Those that go on. The Gaussian kernel always does, as it gains most from more rows."""
    ranked = sorted(trial.current, key=lambda name: trial.fits[name].gap)
    plain = [name for name in ranked if not families[name].parent]
    flexible = [name for name in ranked if families[name].parent]
    return [STEADY, "gaussian", plain[0], *flexible[:_SHORTLIST]]
