"""Derivatives that contradict the values: those of one input, or those of one run."""

import math

import torch
from torch import Tensor

from gpsample.gp.cokriging.slopes import Slopes
from gpsample.gp.engine.factor import Factor, solve_lower
from gpsample.gp.kernels.derivatives import Derivatives, value_rows

_NOISES = (1e-9, 1e-6, 1e-4, 3e-3, 3e-2, 0.3)  # of a derivative, over its variance
_CONVINCING = 10.0  # nats, beyond one for each factor
_DEVIATIONS = 5.0  # of its errors, by which a factor must differ from 1
_OFF = 0.3  # and by this beyond two errors, as a rough response biases the regression
_SPARE_RUNS = 6  # beyond one for each factor
_WILD, _HARMFUL = 8.0, 0.5  # a run's miss: over the median one, and over a typical gradient


def wrong_factors(slopes: Slopes, y: Tensor, lengths: Tensor, noise: Tensor) -> dict[int, float]:
    """By input, how many times the values' own slope its derivatives are, if clearly not 1.

    The derivatives along each input imply a part of the response, and the values `y` are regressed
    on those parts. With few runs, all inputs share one factor.
    """
    inputs = slopes.places[1].unique().tolist()
    groups = [[k] for k in inputs] if len(y) >= len(inputs) + _SPARE_RUNS else [inputs]
    if len(y) < len(groups) + _SPARE_RUNS:
        return {}
    members = torch.stack(
        [torch.isin(slopes.places[1], slopes.places.new_tensor(g)) for g in groups], 1
    )
    family, values = Derivatives("matern52", len(lengths)), value_rows(slopes.U)
    among = family.between(lengths, slopes.rows, slopes.rows)
    across, own = (
        family.between(lengths, slopes.rows, values),
        family.between(lengths, values, values),
    )
    as_told, regressions = math.inf, []
    for share in _NOISES:
        L = Factor.of(among, share * among.diagonal()).L
        reach = solve_lower(L, across)
        parts = reach.T @ solve_lower(L, members * slopes.values[:, None])
        rest = Factor.of(own - reach.T @ reach, noise + 1e-12).L
        white = solve_lower(rest, torch.cat([torch.ones_like(y)[:, None], parts, y[:, None]], 1))
        volume = rest.diagonal().log().sum().item()
        cost, factors, errors = _regression(white[:, :-1], white[:, -1])
        regressions.append((cost + volume, factors[1:], errors[1:]))
        told = _regression(white[:, :1], white[:, -1] - white[:, 1:-1].sum(1))[0]
        as_told = min(as_told, told + volume)
    cost, factors, errors = min(regressions, key=lambda regression: regression[0])
    if as_told - cost < _CONVINCING * min(1, len(y) / 10) + len(groups):
        return {}
    wrong = ((factors - 1).abs() > (_DEVIATIONS * errors).maximum(_OFF + 2 * errors)).tolist()
    found = zip(groups, (1 / factors).tolist(), wrong, strict=True)
    return {k: factor for group, factor, is_wrong in found if is_wrong for k in group}


def _regression(F: Tensor, y: Tensor) -> tuple[float, Tensor, Tensor]:
    """Minus the log likelihood, the coefficients and their errors."""
    sizes = F.norm(dim=0).clamp_min(1e-300)
    inverse = torch.linalg.pinv(F / sizes, rtol=1e-12)
    coefficients = inverse @ y / sizes
    misfit = (y - F @ coefficients).square().sum().clamp_min(1e-24 * y.square().sum() + 1e-300)
    errors = inverse.norm(dim=1) / sizes * (misfit / (len(y) - F.shape[1])).sqrt()
    return len(y) / 2 * misfit.log().item(), coefficients, errors.where(sizes > 1e-300, math.inf)


def wrong_runs(slopes: Slopes, misses: Tensor) -> list[int]:
    """Those whose gradient the other runs mispredict by far, given its `misses`, `n x d`."""
    given, errors = slopes.G.isfinite().any(1), misses.norm(dim=1)
    if given.sum() < 10:
        return []
    typical = slopes.G.nan_to_num().norm(dim=1)[given].median()
    predicted = (slopes.G - misses).nan_to_num().norm(dim=1)
    limit = torch.maximum(_WILD * errors[given].median(), _HARMFUL * predicted.maximum(typical))
    worst = (errors / limit).nan_to_num().topk(int(given.sum()) // 10)
    return worst.indices[worst.values > max(1, worst.values[0] / 3)].tolist()
