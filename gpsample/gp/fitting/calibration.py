"""What leave-one-out residuals say of a model's true errors."""

import math

from torch import Tensor

from gpsample.gp.engine.mixture import MixtureSites, Posterior, sites_of, weighted_sum
from gpsample.gp.engine.process import Process
from gpsample.gp.engine.sites import Sites
from gpsample.gp.fitting.estimate import Estimate
from gpsample.gp.rules import RULES


def local_surprise(observed: Process, sites: Sites) -> Tensor:
    """At each of `N` sites, a mean of the squared standardised residuals of the samples near it.

    Nearness is the kernel's own, so that inputs which do not matter do not blur it.
    """
    prior, precision = observed.prior, observed.precision_diagonal
    squares = observed.loo_errors.square() * precision / prior.variance
    squares = squares.where(precision > 0, 1)  # no other sample predicts it
    correlation = sites.cross[:, : len(observed)] * prior.pointwise(observed.features).rsqrt()
    correlation.mul_(sites.diagonal.rsqrt()[:, None])
    weights = correlation.neg_().add_(1).clamp_min_(1e-12).pow_(-2)
    return weights @ squares / weights.sum(1)


def squared_errors(posterior: Posterior, U: Tensor, estimate: Estimate) -> Tensor:
    """The expected squared error of the mean at `N` points, in the user's units.

    The residuals flatter a fit, whose hyperparameters have seen the very points left out. The more
    kernels are averaged, the more of that shows in their disagreement, and needs no factor.
    """
    sites, errors = sites_of(posterior, U), []
    concentration = sum(share**2 for share in posterior.shares)
    for own, member in zip(sites.members, estimate.members, strict=True):
        process = own.process
        variance = own.variance + process.prior.variance * own.resolution
        flexibility = min(member.flexibility, RULES.most_flexible)
        optimism = math.exp(RULES.optimism * concentration * flexibility)
        doubt = process.prior.untested_variance(U).minimum(own.variance)
        errors.append(
            (variance - doubt).clamp_min(0) * local_surprise(process, own) * optimism + doubt
        )
    if isinstance(sites, MixtureSites):
        errors = [e + gap.square() for e, gap in zip(errors, sites.departures, strict=True)]
    return weighted_sum(posterior.shares, errors) * posterior.prior.scale**2
