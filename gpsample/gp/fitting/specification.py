"""A kind of model, and its fit: screen, standardise, search each family, average, calibrate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from gpsample.gp.engine.mixture import Posterior, averaged
from gpsample.gp.engine.process import Process
from gpsample.gp.fitting.averaging import averaged_estimate
from gpsample.gp.fitting.estimate import Comparison, Estimate, Member, Screening
from gpsample.gp.fitting.likelihood import Targets
from gpsample.gp.fitting.prior import noise_profile, process_of, trusted
from gpsample.gp.fitting.screening.runs import Screen
from gpsample.gp.fitting.selection import Standing, compare
from gpsample.gp.fitting.standardise import (
    Response,
    most_levels,
    probe_points,
    probes_at,
    standardise,
)
from gpsample.gp.kernels.catalogue import STEADY, family_of
from gpsample.gp.kernels.family import Family
from gpsample.gp.rules import RULES

_HOST_ROWS = 300  # up to which a search is all small operations, and would starve a GPU


@dataclass(frozen=True)
class Fit:
    """One response's hyperparameters, and its posterior under them."""

    estimate: Estimate
    process: Posterior


@dataclass(frozen=True)
class Specification:
    """The kernel families to choose among, and the degree of the trend."""

    families: dict[str, Family]
    degree: int = 0
    screened: bool = True  # whether an automatic fit looks for wrong values and uneven noise
    terms: Sequence[int] | None = None  # of the trend, if not all up to its degree
    probes: Callable[[Tensor], Tensor] = probe_points  # from the runs, points for the domain

    @property
    def stationary(self) -> "Specification":
        """The same, without the flexible families."""
        return replace(self, families={k: f for k, f in self.families.items() if not f.parent})

    @property
    def plainest(self) -> "Specification":
        """What is left to try when a fit fails."""
        return replace(self, families={STEADY: self.families[STEADY]}) if self.automatic else self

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
        kept = torch.stack([trusted(U, *own) for own in zip(Y.T, screenings, strict=True)], 1)
        scalings, data, informative = standardise(U, kept, self.degree, noise, self.terms)
        if any(screening.noise_slopes for screening in screenings):
            profiles = [noise_profile(screening.noise_slopes, U) for screening in screenings]
            data = replace(data, noise_profile=torch.stack(profiles))
        if self.automatic:
            data = replace(data, probes=probes_at(self.probes(U), self.degree, scalings))
        earlier = {j: self._start(previous[j : j + 1], screenings[j]) for j in informative}
        standings, fits = self._compared(data, earlier), []
        wild = {j: Comparison() for j, standing in standings.items() if standing.is_wild}
        standings |= self._compared(replace(data, longest=RULES.tame_length), wild)
        for j, (y, scaling) in enumerate(zip(Y.T, scalings, strict=True)):
            response = Response(U, y, None if noise is None or data.estimate_noise else noise[:, j])
            frame = replace(scaling, screening=screenings[j])
            if j in standings:
                fits.append(self._concluded(frame, standings[j], response))
            else:
                fits.append(self.condition(self._uninformed(frame, response), response))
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

    def _start(self, previous: Sequence[Estimate], screening: Screening) -> Comparison:
        """The last comparison. If it saw the runs in another light, it calls for a fresh search."""
        if not previous:
            return Comparison()
        before, comparison = previous[0].screening, previous[0].comparison
        same = [s.point for s in before.suspects] == [s.point for s in screening.suspects]
        same &= bool(before.noise_slopes) == bool(screening.noise_slopes)
        return comparison if same else replace(comparison, searched_rows=0)

    def _compared(self, data: Targets, earlier: dict[int, Comparison]) -> dict[int, Standing]:
        """The standings of these responses, in as few batches as can be."""
        if not earlier:
            return {}
        b, n = data.y.shape
        counts = [n] * b if data.used is None else data.used.sum(1).tolist()
        few = [j for j in earlier if self.automatic and counts[j] < RULES.few_runs]
        rest = [j for j in earlier if j not in few]
        is_wide = self.automatic and data.X.shape[-1] > RULES.few_inputs
        suited = self._suited_to(data.X)
        batches = [(suited, columns) for columns in ([[j] for j in rest] if is_wide else [rest])]
        standings: dict[int, Standing] = {}
        for kind, columns in [(self.stationary, few), *batches]:
            if columns:
                part = data.take(torch.tensor(columns, device=data.y.device))
                found = compare(kind.families, part, [earlier[j] for j in columns])
                standings.update(zip(columns, found, strict=True))
        return standings

    def _suited_to(self, U: Tensor) -> "Specification":
        """Without the families that a coarse grid cannot determine."""
        if not self.automatic or most_levels(U) >= RULES.few_runs:
            return self
        kept = {name: f for name, f in self.families.items() if not f.needs_many_levels}
        return replace(self, families=kept)

    def _concluded(self, frame: Estimate, standing: Standing, response: Response) -> Fit:
        """The average of the families. A named kernel's best stands alone, as it was fitted."""
        comparison, outlooks, anchor = standing
        frame = replace(frame, comparison=comparison)
        if not self.automatic:
            best = self._member(comparison.best, frame, response)
            return self.condition(replace(frame, members=[best]), response)
        members = [self._member(name, frame, response) for name in outlooks]
        estimate = averaged_estimate(frame, members, outlooks, anchor, response)
        built = [self._with_gap(estimate, member, response) for member in estimate.members]
        members, processes = [member for member, _ in built], [process for _, process in built]
        comparison = replace(comparison, in_use=[member.kernel for member in members])
        estimate = replace(estimate, members=members, comparison=comparison)
        return Fit(estimate, averaged(processes, [member.share for member in members]))

    def _with_gap(
        self, estimate: Estimate, member: Member, response: Response
    ) -> tuple[Member, Process]:
        """The member and its process, with variance where the runs leave a jump's place open."""
        process = self._process(estimate, member, response)
        theta = process.X.new_tensor(member.theta)
        family = self._family(member.kernel, estimate, response)
        widened = family.with_gap(theta, process.X, process.alpha, member.variance)
        if widened is theta:
            return member, process
        member = replace(member, theta=widened.tolist())
        return member, self._process(estimate, member, response)

    def _family(self, name: str, frame: Estimate, response: Response) -> Family:
        return family_of(self.families, name, frame.comparison.inputs, response.U.shape[1])

    def _member(self, name: str, frame: Estimate, response: Response) -> Member:
        family, fit = self._family(name, frame, response), frame.comparison.fits[name]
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
        return replace(frame, members=[member])

    def _process(self, frame: Estimate, member: Member, response: Response) -> Process:
        family = self._family(member.kernel, frame, response)
        return process_of(family, frame, member, self.degree, response)
