"""A kind of model, and its fit: screen, standardise, search each family, average, calibrate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import torch
from torch import Tensor

from gpsample.designs import sobol
from gpsample.gp.engine.mixture import Posterior, averaged
from gpsample.gp.engine.process import Process
from gpsample.gp.engine.sites import Sites
from gpsample.gp.fitting import averaging, doubt
from gpsample.gp.fitting.calibration import (
    caution,
    doubt_variance,
    inflation,
    local_surprise,
    roughness,
)
from gpsample.gp.fitting.estimate import Comparison, Estimate, Member, Screening
from gpsample.gp.fitting.prior import noise_profile, process_of, rows_of
from gpsample.gp.fitting.repeats import find_repeats
from gpsample.gp.fitting.screening import Screen
from gpsample.gp.fitting.selection import compare
from gpsample.gp.fitting.standardise import standardise
from gpsample.gp.kernels.catalogue import STEADY
from gpsample.gp.kernels.family import Family
from gpsample.gp.kernels.fronts import Front

_MODERATE = "matern52"  # the family whose variance a flexible one's is held against
_HOST_ROWS = 300  # up to which a search is all small operations, and would starve a GPU
_PROBES = 512  # points that stand for the domain


@dataclass(frozen=True)
class Fit:
    """One response's hyperparameters, and its posterior under them."""

    estimate: Estimate
    process: Posterior


@dataclass(frozen=True)
class Response:
    """`n` responses `y`, NaN where missing, at points `U`, and their variances if known."""

    U: Tensor
    y: Tensor
    noise: Tensor | None


@dataclass(frozen=True)
class Specification:
    """The kernel families to choose among, and the degree of the trend."""

    families: dict[str, Family]
    degree: int = 0
    screened: bool = True  # whether an automatic fit looks for wrong values and uneven noise
    terms: Sequence[int] | None = None  # of the trend, if not all up to its degree

    @property
    def stationary(self) -> "Specification":
        """The same, without the flexible families."""
        return replace(self, families={k: f for k, f in self.families.items() if not f.parent})

    @property
    def automatic(self) -> bool:
        """Whether fits are screened, averaged and calibrated. A named kernel's are textbook."""
        return any(family.parent for family in self.families.values())

    @torch.no_grad()
    def fit(
        self, U: Tensor, Y: Tensor, noise: Tensor | None, previous: Sequence[Estimate] = ()
    ) -> list[Fit]:
        """Fit every column of `Y` (`n x b`, NaN where unused) on points `U` of the unit cube.

        `noise` holds known variances (`n x b`, in `Y`'s units), or is None to have them estimated.
        """
        is_built_in = all(family.hand_derived for family in self.families.values())
        if U.device.type != "cpu" and len(U) <= _HOST_ROWS and is_built_in:
            return self._fit_on_host(U, Y, noise, previous)
        screenings = [Screening()] * Y.shape[1]
        if self.automatic and self.screened and noise is None:
            screenings = [self._screen(U, y, previous[j : j + 1]) for j, y in enumerate(Y.T)]
        trusted = torch.stack([_trusted(U, *own) for own in zip(Y.T, screenings, strict=True)], 1)
        scalings, data, informative = standardise(U, trusted, self.degree, noise, self.terms)
        if any(screening.noise_slopes for screening in screenings):
            profiles = [noise_profile(screening.noise_slopes, U) for screening in screenings]
            data = replace(data, noise_profile=torch.stack(profiles))
        comparisons: dict[int, Comparison] = {}
        if informative:
            data = data.take(torch.tensor(informative, device=U.device))
            earlier = [_start(previous[j : j + 1], screenings[j]) for j in informative]
            comparisons.update(zip(informative, compare(self.families, data, earlier), strict=True))
        fits = []
        for j, (y, scaling) in enumerate(zip(Y.T, scalings, strict=True)):
            response = Response(U, y, None if noise is None or data.estimate_noise else noise[:, j])
            extents = doubt.extents(U[y.isfinite()]) if self.automatic else ()
            frame = replace(scaling, screening=screenings[j], extents=extents)
            if j not in comparisons:
                fits.append(self.condition(self._uninformed(frame, response), response))
            elif self.automatic:
                fits.append(self._averaged(replace(frame, comparison=comparisons[j]), response))
            else:
                fits.append(self._best(replace(frame, comparison=comparisons[j]), response))
        return fits

    def fit_one(self, response: Response, previous: Sequence[Estimate]) -> Fit:
        noise = None if response.noise is None else response.noise[:, None]
        return self.fit(response.U, response.y[:, None], noise, previous)[0]

    def condition(self, estimate: Estimate, response: Response) -> Fit:
        """The posterior under hyperparameters that are given."""
        members = [self._process(estimate, member, response) for member in estimate.members]
        return Fit(estimate, averaged(members, [member.share for member in estimate.members]))

    def _fit_on_host(
        self, U: Tensor, Y: Tensor, noise: Tensor | None, previous: Sequence[Estimate]
    ) -> list[Fit]:
        """The search runs on the CPU, and the posteriors are built where the data are."""
        fits = self.fit(U.cpu(), Y.cpu(), None if noise is None else noise.cpu(), previous)
        return [
            self.condition(fit.estimate, Response(U, y, None if noise is None else noise[:, j]))
            for j, (fit, y) in enumerate(zip(fits, Y.T, strict=True))
        ]

    def _screen(self, U: Tensor, y: Tensor, previous: Sequence[Estimate]) -> Screening:
        start = None
        if previous and previous[0].screening == Screening():
            earlier = previous[0].comparison
            start = earlier.fits.get(STEADY) if earlier.noise_parameters else None
        screen = Screen(self.families[STEADY], self.degree, U, y)
        return screen.run(start.parameters if start else None)

    def _best(self, frame: Estimate, response: Response) -> Fit:
        member = self._member(frame.comparison.best, frame, response)
        return self.condition(replace(frame, members=[member]), response)

    def _averaged(self, frame: Estimate, response: Response) -> Fit:
        n, comparison = int(response.y.isfinite().sum()), frame.comparison
        probes = _probes(response.U[response.y.isfinite()])

        @cache
        def uncalibrated(name: str) -> tuple[Member, Sites]:
            member = self._member(name, frame, response)
            return member, Sites(self._process(frame, member, response), probes)

        @cache
        def mean_variance(name: str) -> float:
            return _mean_variance(uncalibrated(name)[1])

        def caution_of(name: str) -> float:
            plain = _MODERATE if _MODERATE in comparison.fits else STEADY
            advantage = mean_variance(plain) / mean_variance(name)
            is_flexible = self.families[name].parent
            return caution(advantage, uncalibrated(name)[0].flexibility) if is_flexible else 1.0

        eligible = averaging.eligible(comparison, self.families, n)
        cautions = {name: caution_of(name) for name in eligible}
        variances = {name: mean_variance(name) for name in eligible}
        shares = averaging.shares(comparison, variances, cautions, n)
        solitude = sum(share**2 for share in shares.values())
        chosen, processes = [], []
        for name, share in shares.items():
            member, sites = uncalibrated(name)
            process = sites.process
            surprise = local_surprise(process, sites).mean().item()
            noise_share = comparison.fits[name].loo.noise_share
            factor = inflation(surprise, noise_share, member.flexibility, solitude)
            wary = cautions.get(name, 1.0)
            variance = member.variance * factor * wary
            member = replace(
                member, variance=variance, noise=member.noise / wary, share=share, caution=wary
            )
            chosen.append(self._with_gap(member, process))
            like = process if chosen[-1] is member else None
            processes.append(self._process(frame, chosen[-1], response, like))
        comparison = replace(comparison, in_use=[member.kernel for member in chosen])
        estimate = replace(frame, members=chosen, comparison=comparison)
        estimate = replace(estimate, roughness=_roughness(estimate, response))
        return Fit(estimate, averaged(processes, [member.share for member in chosen]))

    def _with_gap(self, member: Member, process: Process) -> Member:
        """A front's member, with variance where the runs leave its place open."""
        if not isinstance(family := self.families[member.kernel], Front):
            return member
        theta = process.X.new_tensor(member.theta)
        widened = family.with_gap(theta, process.X, process.alpha, member.variance)
        return member if widened is theta else replace(member, theta=widened.tolist())

    def _member(self, name: str, frame: Estimate, response: Response) -> Member:
        family, fit = self.families[name], frame.comparison.fits[name]
        U = response.U[response.y.isfinite()]
        theta = U.new_tensor(fit.parameters[: len(family.parameters)])
        return Member(
            kernel=name,
            theta=family.for_prediction(theta, U).tolist(),
            variance=fit.variance,
            noise=math.exp(fit.parameters[-1]) if response.noise is None else 0.0,
            flexibility=fit.effective_parameters / len(U),
        )

    def _uninformed(self, frame: Estimate, response: Response) -> Estimate:
        """For data that say nothing of the kernel: lengths at which variance means empty space."""
        name, family = next(iter(self.families.items()))
        n = int(response.y.isfinite().sum())
        shift = -math.log(n) / response.U.shape[1]
        theta = [min(max(p.centre + shift * p.is_length, p.low), p.high) for p in family.parameters]
        member = Member(name, theta, variance=1.0 if n == 1 else 1e-24)
        return replace(frame, members=[member], extents=())

    def _process(
        self, frame: Estimate, member: Member, response: Response, like: Process | None = None
    ) -> Process:
        family, data = self.families[member.kernel], (response.U, response.y, response.noise)
        return process_of(family, frame, member, self.degree, *data, like)


def _trusted(U: Tensor, y: Tensor, screening: Screening) -> Tensor:
    """`y` without its suspect values."""
    for suspect in screening.suspects:
        y = y.masked_fill(rows_of(suspect, U, y), math.nan)
    return y


def _roughness(estimate: Estimate, response: Response) -> float:
    """None, if the noise is known or repeats have shown it."""
    fits = estimate.comparison.fits
    share = roughness(sum(m.share * fits[m.kernel].loo.noise_share for m in estimate.members))
    if not share or response.noise is not None:
        return 0.0
    return 0.0 if find_repeats(response.U, response.y[:, None]).is_noisy.item() else share


def _start(previous: Sequence[Estimate], screening: Screening) -> Comparison:
    """The last comparison, which calls for a fresh search if it saw the runs in another light."""
    if not previous:
        return Comparison()
    before = previous[0].screening
    same_runs = [s.point for s in before.suspects] == [s.point for s in screening.suspects]
    same = same_runs and bool(before.noise_slopes) == bool(screening.noise_slopes)
    return previous[0].comparison if same else replace(previous[0].comparison, searched_rows=0)


def _probes(U: Tensor) -> Tensor:
    """Points that fill the box around the runs."""
    low, high = U.aminmax(dim=0)
    return low + (high - low) * sobol(_PROBES, U.shape[1]).to(U)


def _mean_variance(sites: Sites) -> float:
    """Of a new observation, less the doubt that all members share."""
    prior = sites.process.prior
    floor = prior.variance * (prior.noise_at(sites.U) + sites.resolution)
    value = (sites.variance - doubt_variance(sites) + floor).mean().item()
    return max(value, 1e-300) if math.isfinite(value) else 1e300
