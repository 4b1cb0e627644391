"""The fit of one response to its values and derivatives."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from gpsample.gp.cokriging import faults
from gpsample.gp.cokriging.slopes import EnhancedPrior, Slopes, held_out
from gpsample.gp.engine.mixture import averaged
from gpsample.gp.engine.process import Process
from gpsample.gp.fitting.averaging import averaged_estimate
from gpsample.gp.fitting.estimate import Estimate, GradientUse, Member
from gpsample.gp.fitting.outlook import outlooks
from gpsample.gp.fitting.search import Optimum, Search
from gpsample.gp.fitting.specification import Fit, Specification
from gpsample.gp.fitting.standardise import Response
from gpsample.gp.fitting.targets import Probes, Targets
from gpsample.gp.kernels.catalogue import families_for
from gpsample.gp.kernels.derivatives import PROFILES, Derivatives, value_rows

_FITTED_ROWS = 700  # values and derivatives; of more, a random part sets the hyperparameters
_NOISY_STARTS = np.log([1e-12, 1e-5, 3e-2])
_CLEAR_GAIN = 0.85  # on the error of held-out runs
_FLATTERY = 2.0  # of a flexible kernel's own leave-one-out error
_FEWEST_COMPARED = 8  # runs


def fit(
    specification: Specification, response: Response, G: Tensor, previous: Sequence[Estimate]
) -> Fit:
    """`G`, `n x d`, is in the response's units for each side of the unit cube."""
    pilot = Specification(families_for("matern52", G.shape[1])).fit_one(response, ())
    seen, frame = response.y.isfinite(), Estimate(pilot.estimate.offset, pilot.estimate.scale, (0,))
    slopes, lead = Slopes(response.U[seen], G[seen] / frame.scale), pilot.process.lead
    lengths = G.new_tensor(pilot.estimate.members[0].theta)
    use = GradientUse(is_used=False)
    if slopes.G.isfinite().any():
        runs = _part(slopes)
        wrong = faults.wrong_factors(slopes.take(runs), lead.y[runs], lengths, lead.noise[runs])
        use = GradientUse(wrong_inputs=list(wrong), factors=list(wrong.values()))
    if _trusted(slopes, use).G.isfinite().any():
        earlier = [pilot.estimate, *previous]
        found, error, misses = _enhanced(
            specification, replace(frame, gradients=use), response, G, earlier
        )
        if rows := faults.wrong_runs(_trusted(slopes, use), misses):
            frame = replace(frame, gradients=replace(use, wrong_runs=slopes.U[rows].tolist()))
            cleaner, remaining, _ = _enhanced(specification, frame, response, G, earlier[:1])
            if remaining < _CLEAR_GAIN * error:  # else they were only steep
                found, error = cleaner, remaining
        return _unless_worse(found, error, pilot, specification, response)
    plain = specification.fit_one(response, [e for e in previous if e.comparison.fits])
    return replace(plain, estimate=replace(plain.estimate, gradients=replace(use, is_used=False)))


def condition(
    specification: Specification, estimate: Estimate, response: Response, G: Tensor
) -> Fit:
    use, seen = estimate.gradients, response.y.isfinite()
    if use is None or not use.is_used:
        return specification.condition(estimate, response)
    U, y = response.U[seen], (response.y[seen] - estimate.offset) / estimate.scale
    slopes, members = _trusted(Slopes(U, G[seen] / estimate.scale), use), []
    known = torch.zeros_like(y) if response.noise is None else response.noise[seen]
    if not slopes.G.isfinite().any():  # as among a study's first runs
        plain = [replace(member, theta=member.theta[:-1]) for member in estimate.members]
        return specification.condition(replace(estimate, members=plain), response)
    for member in estimate.members:
        prior = EnhancedPrior(estimate, member, known.mean().item(), slopes)
        noise = member.noise + prior.floor + known / (member.variance * estimate.scale**2)
        members.append(Process(prior, U, y, noise))
    return Fit(estimate, averaged(members, [member.share for member in estimate.members]))


def _trusted(slopes: Slopes, use: GradientUse) -> Slopes:
    G = slopes.G.clone()
    G[:, list(use.wrong_inputs)] = math.nan
    for point in use.wrong_runs:
        G[((slopes.U - G.new_tensor(point)).abs() < 1e-12).all(1)] = math.nan
    return Slopes(slopes.U, G)


def _part(slopes: Slopes) -> Tensor:
    """The runs that a fit looks at."""
    given = slopes.G.isfinite().sum(1).cpu().numpy()
    order = np.random.default_rng(0).permutation(len(given))
    count = max(12, int(((given[order] + 1).cumsum() <= _FITTED_ROWS).sum()))
    runs = np.union1d(order[:count], given.argmax())
    return torch.from_numpy(runs).to(slopes.U.device)


def _enhanced(
    specification: Specification,
    frame: Estimate,
    response: Response,
    G: Tensor,
    earlier: Sequence[Estimate],
) -> tuple[Fit, float, Tensor]:
    """The fit, the RMSE of its held-out runs, and by how much it misses their slopes."""
    data = _targets(frame, response, G, specification.probes(response.U))
    members, expected, errors, misses = {}, {}, {}, {}
    for name in filter(specification.families.__contains__, PROFILES):
        family = Derivatives(name, G.shape[1])
        optimum = _optimum(family, name, data, earlier)
        members[name] = _member(name, optimum, data)
        if specification.automatic:
            (expected[name],) = outlooks(family, optimum, data)
        alone = condition(specification, replace(frame, members=[members[name]]), response, G)
        folds = torch.arange(len(alone.process), device=G.device)
        error, _, misses[name] = held_out(alone.process.lead, folds)
        errors[name] = error.square().mean().sqrt().nan_to_num(1e100).item() + 1e-100
    best = min(errors, key=errors.__getitem__)
    assert frame.gradients
    use = replace(frame.gradients, noise=_noise_share(members[best], data))
    estimate = replace(frame, members=[members[best]], gradients=use)
    if specification.automatic:
        estimate = averaged_estimate(estimate, list(members.values()), expected, best, response)
    return condition(specification, estimate, response, G), errors[best], misses[best]


def _targets(frame: Estimate, response: Response, G: Tensor, domain: Tensor) -> Targets:
    assert frame.gradients
    seen = response.y.isfinite()
    slopes = _trusted(Slopes(response.U[seen], G[seen] / frame.scale), frame.gradients)
    runs = _part(slopes)
    slopes, y = slopes.take(runs), (response.y[seen][runs] - frame.offset) / frame.scale
    rows = torch.cat([value_rows(slopes.U), slopes.rows])
    is_value, known = rows[None, :, -1], None
    if response.noise is not None and response.noise.any():
        known = torch.cat([response.noise[seen][runs] / frame.scale**2, 0 * slopes.values])[None]
    values = torch.cat([y, slopes.values])[None]
    points = value_rows(domain)
    probes, F = Probes(points, points[None, :, -1:]), is_value[..., None]
    data = Targets(rows, F, values, None, known, response.noise is None, is_value, probes)
    return data.on_host()


def _optimum(family: Derivatives, name: str, data: Targets, earlier: Sequence[Estimate]) -> Optimum:
    search, d = Search(family, data), family.d
    warm = [
        m
        for e in earlier
        if e.gradients and e.gradients.is_used
        for m in e.members
        if m.kernel == name
    ]
    lengths = [earlier[0].members[0].theta, *(search.centre[:d] + shift for shift in (-1, 0.5))]
    starts = []
    for own, noise in itertools.product([m.theta[:d] for m in warm] or lengths, _NOISY_STARTS):
        # What follows is the log of the values' noise, or of the variance if the noise is known.
        starts += [np.r_[own, noise, [noise * data.estimate_noise] * len(data.parameters)]]
        starts += [np.r_[own, noise, search.centre[-1]]] * data.estimate_noise
    chosen = search.best(np.array(starts)[None])
    if (lacking := ~data.X[:, d:-1].any(0).cpu().numpy()).any():
        # An input that only the values tell of is easily taken for noise: start once more.
        second = np.r_[
            np.where(lacking, search.centre[:d] + 1, chosen[0, 0, :d]), search.centre[d:]
        ]
        chosen = np.concatenate([chosen, second[None, None]], axis=1)
    return search.run(chosen, tolerance=0.1)


def _member(name: str, optimum: Optimum, data: Targets) -> Member:
    found, d = optimum.fit(0), data.X.shape[1] // 2
    noise = math.exp(found.parameters[-1]) if data.estimate_noise else 0.0
    return Member(name, found.parameters[: d + 1], found.variance, noise)


def _noise_share(member: Member, data: Targets) -> float:
    """The derivatives' noise, over their RMS."""
    family, is_slope = Derivatives(member.kernel, len(member.theta) - 1), data.X[:, -1] == 0
    noise = member.variance * family.noise(data.X.new_tensor(member.theta), data.X[is_slope]).mean()
    return (noise / data.y[0, is_slope].square().mean()).sqrt().nan_to_num(0, 0).clamp_max(1).item()


def _unless_worse(
    found: Fit, error: float, pilot: Fit, specification: Specification, response: Response
) -> Fit:
    """A fit without them wins where they are wrong, or where the response has a jump or a kink."""
    if error < _CLEAR_GAIN * _held_out_error(pilot) or len(pilot.process) < _FEWEST_COMPARED:
        return found
    plain = specification.fit_one(response, ())
    if error < _FLATTERY * _held_out_error(plain) * plain.estimate.scale / found.estimate.scale:
        return found
    assert found.estimate.gradients
    use = replace(found.estimate.gradients, is_used=False, is_outdone=True)
    return replace(plain, estimate=replace(plain.estimate, gradients=use))


def _held_out_error(fit: Fit) -> float:
    return fit.process.loo_errors.square().mean().sqrt().item()
