"""The shares of the kernel families in a response's prediction."""

import math
from collections.abc import Mapping

from gpsample.gp.fitting.estimate import Comparison
from gpsample.gp.kernels.catalogue import STEADY
from gpsample.gp.kernels.family import Family

_SHARPNESS = 1.2  # of the shares, in the root of a family's gap for each run
_LEVEL = 0.05  # nats for each run, within which families are all but equal
_LEAST_SHARE = 0.06  # of the lead's
_LOO_PART = 0.3  # of the squared leave-one-out error, in a family's expected error
_FRONTS = ("front", "smooth_front")
_DOUBTFUL = 2.0  # nats for each run, by which a lead may trail the best evidence and stand alone
_MOST_MEMBERS = 4
_CLEAN = 0.1  # the share of noise in the leave-one-out variance below which a fit interpolates
_CLEAR_LEAD = 0.2  # nats for each run, by which a flexible kernel must win on noisy data


def eligible(comparison: Comparison, families: Mapping[str, Family], n: int) -> list[str]:
    """The families that agree with the best one on whether there is noise.

    A flexible kernel can bend to noise, so on noisy data it must be clearly ahead to take part.
    """
    fits = {name: comparison.fits[name] for name in comparison.current}
    plain = [name for name in fits if not families[name].parent]
    rival = fits[min(plain, key=lambda name: fits[name].gap)]
    if rival.loo.is_noisy and rival.gap < _CLEAR_LEAD * n + 5:
        return [name for name in plain if fits[name].gap < rival.gap + 2]
    if fits[comparison.best].loo.noise_share < _CLEAN:
        return [name for name, fit in fits.items() if fit.loo.noise_share < 2 * _CLEAN]
    return list(fits)


def shares(
    comparison: Comparison, variances: Mapping[str, float], cautions: Mapping[str, float], n: int
) -> dict[str, float]:
    """The members and their shares, largest first, given each one's mean predictive variance.

    Evidence alone would give all to one family: it grows without bound with the runs that are
    easy to predict, which say little of the error. So it is tempered, and divided by the error
    that the family expects, times the caution that its flexibility calls for.
    """
    logs = {}
    for name, variance in variances.items():
        fit = comparison.fits[name]
        expected_error = cautions[name] * (variance + _LOO_PART * fit.loo.squared_error)
        logs[name] = -_SHARPNESS * math.sqrt(fit.gap / n + _LEVEL) - math.log(expected_error)
    ranked = sorted(logs, key=logs.__getitem__, reverse=True)[:_MOST_MEMBERS]
    relative = {name: math.exp(logs[name] - logs[ranked[0]]) for name in ranked}
    kept = {name: value for name, value in relative.items() if value >= _LEAST_SHARE}
    if len(kept) == 1 and ranked[0] in _FRONTS:  # it can be sure of a place that few runs suggest
        kept[ranked[1] if len(ranked) > 1 else STEADY] = _LEAST_SHARE
    if len(kept) == 1 and comparison.fits[ranked[0]].gap > _DOUBTFUL * n:
        kept.setdefault(STEADY, _LEAST_SHARE)  # the lead is sure, but the evidence is against it
    return {name: value / sum(kept.values()) for name, value in kept.items()}
