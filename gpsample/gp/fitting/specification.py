"""A kind of model, and its fit: screen, standardise, search each family, average, calibrate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from gpsample.gp.engine.mixture import Posterior, averaged
from gpsample.gp.engine.process import Process
from gpsample.gp.fitting.averaging import averaged_estimate
from gpsample.gp.fitting.estimate import Comparison, Estimate, Member, Screening
from gpsample.gp.fitting.prior import noise_profile, process_of, trusted
from gpsample.gp.fitting.screening.runs import screen
from gpsample.gp.fitting.selection import Standing, compare
from gpsample.gp.fitting.standardise import (
    Response,
    most_levels,
    probe_points,
    probes_at,
    standardise,
)
from gpsample.gp.fitting.targets import Targets, own_points
from gpsample.gp.kernels.catalogue import STEADY, family_of
from gpsample.gp.kernels.family import Family
from gpsample.gp.rules import RULES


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
        return [
            self.condition(estimate, Response(U, Y[:, j], None if noise is None else noise[:, j]))
            for j, estimate in enumerate(self.estimates(U, Y, noise, previous))
        ]

    @torch.no_grad()
    def estimates(
        self, U: Tensor, Y: Tensor, noise: Tensor | None, previous: Sequence[Estimate] = ()
    ) -> list[Estimate]:
        """The hyperparameters alone. Here each column may have its own points, `b x n x d`.

        The many small steps are taken on the host, and only large searches on the data's device.
        """
        device, U, Y, noise = U.device, U.cpu(), Y.cpu(), None if noise is None else noise.cpu()
        screenings, kept = [Screening()] * Y.shape[1], Y
        if self.automatic and self.screened and noise is None:
            starts = _screening_starts(previous)
            screenings = screen(self.families[STEADY], self.degree, U, Y, starts, device)
            columns = (trusted(own_points(U, j), Y[:, j], s) for j, s in enumerate(screenings))
            kept = torch.stack(list(columns), dim=1)
        scalings, data, informative = standardise(U, kept, self.degree, noise, self.terms)
        data = replace(data, device=device)
        if any(screening.noise_slopes for screening in screenings):
            profiles = [
                noise_profile(s.noise_slopes, own_points(U, j)) for j, s in enumerate(screenings)
            ]
            data = replace(data, noise_profile=torch.stack(profiles))
        if self.automatic:
            data = replace(data, probes=probes_at(self.probes(U), self.degree, scalings))
        earlier = {j: self._start(previous[j : j + 1], screenings[j]) for j in informative}
        standings, found = self._compared(data, earlier), []
        wild = {j: Comparison() for j, standing in standings.items() if standing.is_wild}
        standings |= self._compared(replace(data, longest=RULES.tame_length), wild)
        for j, scaling in enumerate(scalings):
            known = None if noise is None or data.estimate_noise else noise[:, j]
            response = Response(own_points(U, j), Y[:, j], known)
            frame = replace(scaling, screening=screenings[j])
            if j in standings:
                found.append(self._concluded(frame, standings[j], response))
            else:
                found.append(self._uninformed(frame, response))
        return found

    def fit_one(self, response: Response, previous: Sequence[Estimate]) -> Fit:
        noise = None if response.noise is None else response.noise[:, None]
        return self.fit(response.U, response.y[:, None], noise, previous)[0]

    def condition(self, estimate: Estimate, response: Response) -> Fit:
        """The posterior under hyperparameters that are given."""
        members = [self._process(estimate, member, response) for member in estimate.members]
        return Fit(estimate, averaged(members, [member.share for member in estimate.members]))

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
        counts = [data.rows] * len(data.y) if data.used is None else data.used.sum(1).tolist()
        batches: dict[tuple, list[int]] = {}
        for j in earlier:
            names = self._suited_to(own_points(data.X, j), counts[j])
            is_alone = (
                self.automatic and data.width > RULES.few_inputs and counts[j] >= RULES.few_runs
            )
            batches.setdefault((names, j if is_alone else None), []).append(j)
        standings: dict[int, Standing] = {}
        for (names, _), columns in batches.items():
            part = data.take(torch.tensor(columns, device=data.y.device))
            families = {name: self.families[name] for name in names}
            found = compare(families, part, [earlier[j] for j in columns])
            standings.update(zip(columns, found, strict=True))
        return standings

    def _suited_to(self, U: Tensor, count: int) -> tuple[str, ...]:
        """The families that `count` of the runs at `U` can determine."""
        if self.automatic and count < RULES.few_runs:
            return tuple(self.stationary.families)
        is_coarse = self.automatic and most_levels(U) < RULES.few_runs
        return tuple(k for k, f in self.families.items() if not (is_coarse and f.needs_many_levels))

    def _concluded(self, frame: Estimate, standing: Standing, response: Response) -> Estimate:
        """The average of the families. A named kernel's best stands alone, as it was fitted."""
        comparison, outlooks, anchor = standing
        frame, U = replace(frame, comparison=comparison), response.U[response.y.isfinite()]
        if not self.automatic:
            return replace(frame, members=[_member(comparison.best, frame, response, len(U))])
        members = [_member(name, frame, response, len(U)) for name in outlooks]
        estimate = averaged_estimate(frame, members, outlooks, anchor, response)
        members = [self._for_prediction(estimate, m, response, U) for m in estimate.members]
        comparison = replace(comparison, in_use=[member.kernel for member in members])
        return replace(estimate, members=members, comparison=comparison)

    def _for_prediction(
        self, estimate: Estimate, member: Member, response: Response, U: Tensor
    ) -> Member:
        """With what its family adds to the fitted parameters, given the runs `U`."""
        family = self.family(member.kernel, estimate, U.shape[1])
        theta = family.for_prediction(U.new_tensor(member.theta), U)
        theta = family.with_gap(
            theta, U, lambda: self._process(estimate, member, response).alpha, member.variance
        )
        return replace(member, theta=theta.tolist())

    def family(self, name: str, estimate: Estimate, width: int) -> Family:
        """That of the estimate's member of this name."""
        return family_of(self.families, name, estimate.comparison.inputs, width)

    def _uninformed(self, frame: Estimate, response: Response) -> Estimate:
        """For data that say nothing of the kernel: lengths at which variance means empty space."""
        name, family = next(iter(self.families.items()))
        n = int(response.y.isfinite().sum())
        shift = -math.log(n) / response.U.shape[1]
        theta = [min(max(p.centre + shift * p.is_length, p.low), p.high) for p in family.parameters]
        member = Member(name, theta, variance=1.0 if n == 1 else 1e-24)
        return replace(frame, members=[member])

    def _process(self, frame: Estimate, member: Member, response: Response) -> Process:
        family = self.family(member.kernel, frame, response.U.shape[1])
        return process_of(family, frame, member, self.degree, response)


def _member(name: str, frame: Estimate, response: Response, n: int) -> Member:
    fit, extra = frame.comparison.fits[name], frame.comparison.noise_parameters
    return Member(
        kernel=name,
        theta=fit.parameters[: len(fit.parameters) - extra],
        variance=fit.variance,
        noise=math.exp(fit.parameters[-1]) if response.noise is None else 0.0,
        flexibility=fit.effective_parameters / n,
    )


def _screening_starts(previous: Sequence[Estimate]) -> np.ndarray | None:
    """The last fits of the plain kernel, if each saw all its runs under an even noise."""
    usable = [
        estimate.comparison.fits[STEADY].parameters
        for estimate in previous
        if estimate.screening == Screening()
        if estimate.comparison.noise_parameters and STEADY in estimate.comparison.fits
    ]
    return np.array(usable) if usable and len(usable) == len(previous) else None
