"""A level as a function of the one below it: `f = g(x, m(x)) + rho e(x)`.

`m` is the coarser level's posterior mean and `e` its error, whose covariance is known. `g` is a
kriging with a term linear in `m`. Where `g` is linear, this is the model of Kennedy and O'Hagan
(2000), exact for designs that are not nested.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from gpsample.designs import sobol
from gpsample.gp.engine.expansion import Expansion, Function, expansion_of, kernel_sum, once
from gpsample.gp.engine.mixture import Posterior, averaged, weighted_sum
from gpsample.gp.engine.process import Prior, Process, Whitened
from gpsample.gp.fitting.estimate import Estimate, Link
from gpsample.gp.fitting.prior import KrigingPrior
from gpsample.gp.fitting.search import Search
from gpsample.gp.fitting.specification import Fit, Specification
from gpsample.gp.fitting.standardise import Response, standardise
from gpsample.gp.kernels.catalogue import FAMILIES, families_for

_FEWEST_RUNS = 4
_JUDGE = "matern52"  # the kernel with which the evidence for a link is weighed
_CONVINCING = 2.0  # nats, beyond the price of one more coefficient
_KEPT = 6  # sets of points whose coarse moments are remembered


@dataclass
class _Seen:
    """Points under each member of the coarser level."""

    U: Tensor
    means: list[Tensor]
    white: list[Whitened] | None = None


class Coarser:
    """The level below, on the scale on which its `link` takes it from 0 to 1."""

    def __init__(self, posterior: Posterior, link: Link) -> None:
        self.posterior, self._link, self._seen = posterior, link, list[_Seen]()
        self._unit = posterior.prior.scale / (link.high - link.low)
        self._last: tuple[Tensor, Tensor, Tensor] | None = None
        pairs = zip(posterior.shares, posterior.members, strict=True)
        self._factors = [share * member.prior.variance * self._unit**2 for share, member in pairs]

    def extended(self, U: Tensor) -> Tensor:
        """`... x d` points, with the mean there as one more coordinate."""
        posterior, link = self.posterior, self._link
        mean = weighted_sum(posterior.shares, self._at(U).means)
        level = (posterior.prior.offset - link.low) / (link.high - link.low) + self._unit * mean
        return torch.cat([U, level[..., None]], dim=-1)

    @once
    def covariance(self, A: Tensor, B: Tensor) -> Tensor:
        """Of the error."""
        if self._last and self._last[0] is A and self._last[1] is B:
            return self._last[2]
        total = self._departures(A) @ self._departures(B).mT
        parts = zip(
            self._factors, self.posterior.members, self._white(A), self._white(B), strict=True
        )
        for factor, member, a, b in parts:
            own = member.prior.matrix(A, B) - a.data @ b.data.mT + a.trend @ b.trend.mT
            total = total + factor * own
        self._last = (A, B, total) if _is_constant(A) and _is_constant(B) else None
        return total

    @once
    def variance(self, A: Tensor) -> Tensor:
        total = self._departures(A).square().sum(-1)
        for factor, member, a in zip(
            self._factors, self.posterior.members, self._white(A), strict=True
        ):
            own = member.prior.diagonal(A) - a.data.square().sum(-1) + a.trend.square().sum(-1)
            total = total + factor * own.clamp_min(0)
        return total

    @once
    def rounding(self, A: Tensor) -> Tensor:
        """A variance that exceeds the rounding in `covariance`, that of lower levels included."""
        floors = (
            100 * m.resolution(m.prior.diagonal(A)) + m.prior.rounding(A)
            for m in self.posterior.members
        )
        return weighted_sum(self._factors, floors)

    def expansion(self, S: Tensor, w: Tensor) -> list[Any]:
        """The terms of `covariance(U, S) @ w`."""
        terms: list[Any] = [partial(_product, self._departures, w @ self._departures(S))]
        samples, inherited = torch.cat([S, self.posterior.X]), dict[Coarser, Any]()
        for factor, member, white in zip(
            self._factors, self.posterior.members, self._white(S), strict=True
        ):
            weights, multipliers = member.weights(white)
            both, prior = factor * torch.cat([w, -w @ weights]), member.prior
            if isinstance(prior, LinkedPrior):  # the members share one expansion of the next level
                own, below, passed = prior.split_expansion(samples, both)
                inherited[below] = inherited.get(below, 0) + passed
            else:
                own = expansion_of(prior, samples, both)
            terms += [own, partial(_product, prior.basis, -factor * w @ multipliers)]
        return terms + [t for below, v in inherited.items() for t in below.expansion(samples, v)]

    def _departures(self, U: Tensor) -> Tensor:
        means, shares = self._at(U).means, self.posterior.shares
        mean = weighted_sum(shares, means)
        pairs = zip(shares, means, strict=True)
        return torch.stack([self._unit * share**0.5 * (own - mean) for share, own in pairs], dim=-1)

    def _white(self, U: Tensor) -> list[Whitened]:
        seen = self._at(U)
        seen.white = seen.white or [member.whiten(U) for member in self.posterior.members]
        return seen.white

    @once
    def _at(self, U: Tensor) -> _Seen:
        """The members of the finer level all ask about the same few sets of points."""
        seen = next((seen for seen in self._seen if seen.U is U), None)
        seen = seen or _Seen(U, [member.mean(U) for member in self.posterior.members])
        if _is_constant(U):
            self._seen = [seen, *(other for other in self._seen if other is not seen)][:_KEPT]
        return seen


def _is_constant(U: Tensor) -> bool:
    return type(U) is Tensor and not U.requires_grad


def _product(features: Any, weights: Tensor, U: Tensor) -> Tensor:
    return features(U) @ weights


class LinkedPrior(Prior):
    """`own` is the prior of `g`, on points that `coarser` has extended."""

    has_cheap_kernel = False

    def __init__(self, own: Prior, coarser: Coarser, slope: float) -> None:
        assert isinstance(own, KrigingPrior)
        self._own, self._coarser, self._gain = own, coarser, slope**2 / own.variance
        self.offset, self.scale, self.variance, self.noise = (
            own.offset,
            own.scale,
            own.variance,
            own.noise,
        )
        self.family, self.theta = own.family, own.theta

    def matrix(self, A: Tensor, B: Tensor) -> Tensor:
        own = self._own.matrix(self._coarser.extended(A), self._coarser.extended(B))
        return own + self._gain * self._coarser.covariance(A, B)

    def diagonal(self, A: Tensor) -> Tensor:
        return self._own.diagonal(self._coarser.extended(A)) + self._inherited(A)

    def untested_variance(self, A: Tensor) -> Tensor:
        own = self._own.untested_variance(self._coarser.extended(A))
        return own + self.variance * self._inherited(A)

    def _inherited(self, A: Tensor) -> Tensor:
        """The part of `diagonal` that is the coarser level's error."""
        return self._gain * self._coarser.variance(A)

    def noise_at(self, A: Tensor) -> Tensor:
        return self.noise + self.rounding(A)

    def rounding(self, A: Tensor) -> Tensor:
        return self._gain * self._coarser.rounding(A)

    def basis(self, A: Tensor) -> Tensor:
        return self._own.basis(self._coarser.extended(A))

    def mean(self, A: Tensor) -> Tensor:
        return A.new_zeros(A.shape[:-1])

    def expansion(self, S: Tensor, w: Tensor) -> Expansion:
        own, coarser, passed = self.split_expansion(S, w)
        return Expansion([own, *coarser.expansion(S, passed)])

    def split_expansion(self, S: Tensor, w: Tensor) -> tuple[Function, Coarser, Tensor]:
        """The term of `g`, and the coarser level with the weights of its covariance."""
        return partial(self._own_sum, self._coarser.extended(S), w), self._coarser, self._gain * w

    def _own_sum(self, V: Tensor, w: Tensor, U: Tensor) -> Tensor:
        return kernel_sum(self._own.matrix, V, w, self._coarser.extended(U))


class Linking:
    """Fits responses with the help of a coarser level, or alone where that tells nothing."""

    def __init__(self, alone: Specification, kernel: str, width: int) -> None:
        self._alone = alone
        terms = None if alone.degree else (0, width + 1)
        self._linked = Specification(
            families_for(kernel, width + 1), alone.degree or 1, False, terms
        )

    def fit(self, coarse: Posterior, response: Response, previous: Sequence[Estimate]) -> Fit:
        values = coarse.prior.offset + coarse.prior.scale * coarse.y
        earlier = [e for e in previous if e.link]
        link = earlier[0].link if earlier else Link(values.min().item(), values.max().item(), 0)
        assert link
        if link.low < link.high:
            extended = replace(response, U=Coarser(coarse, link).extended(response.U))
            if self._is_related(response, extended):
                probes = Coarser(coarse, link).extended(self._alone.probes(response.U))
                found = replace(self._linked, probes=lambda _: probes.cpu()).fit_one(
                    extended, earlier
                )
                link = replace(link, slope=_slope(found.process, Coarser(coarse, link), response.U))
                # The coarser level fills the gaps, but a link may not hold beyond these runs.
                ranges = [
                    replace(e, gaps=[]) for e in found.estimate.extents[: response.U.shape[1]]
                ]
                estimate = replace(found.estimate, extents=ranges, link=link)
                return self.condition(coarse, estimate, response)
        return self._alone.fit_one(response, [e for e in previous if not e.link])

    def condition(self, coarse: Posterior, estimate: Estimate, response: Response) -> Fit:
        if estimate.link is None:
            return self._alone.condition(estimate, response)
        coarser, U = Coarser(coarse, estimate.link), response.U[response.y.isfinite()]
        extended = replace(response, U=coarser.extended(response.U))
        own, members = self._linked.condition(estimate, extended).process, []
        for member in own.members:
            prior = LinkedPrior(member.prior, coarser, estimate.link.slope)
            members.append(Process(prior, U, member.y, member.noise + prior.rounding(U)))
        return Fit(estimate, averaged(members, own.shares))

    def _is_related(self, alone: Response, extended: Response) -> bool:
        if (n := int(alone.y.isfinite().sum())) < _FEWEST_RUNS:
            return False
        gain = _cost(self._alone, alone) - _cost(self._linked, extended)
        return gain > _CONVINCING + math.log(n) / 2


def _cost(specification: Specification, response: Response) -> float:
    """Minus the log evidence under a plain kernel."""
    U, noise = response.U, None if response.noise is None else response.noise[:, None]
    _, data, informative = standardise(
        U, response.y[:, None], specification.degree, noise, specification.terms
    )
    if not informative:
        return -math.inf
    search = Search(FAMILIES[_JUDGE](U.shape[1]), data.on_host())
    return float(search.run(search.starts(), tolerance=0.2).cost[0])


def _slope(fitted: Posterior, coarser: Coarser, U: Tensor) -> float:
    """The RMS rate at which the finer level follows the coarser, with the sign of its mean."""
    low, high = coarser.posterior.X.aminmax(dim=0)
    V = coarser.extended(low + (high - low) * sobol(256, U.shape[1]).to(U))
    step = 0.02 * (torch.arange(V.shape[1], device=V.device) == U.shape[1])
    rates = (fitted.mean(V + step) - fitted.mean(V - step)) / 0.04
    return math.copysign(rates.square().mean().sqrt().item(), rates.mean().item())
