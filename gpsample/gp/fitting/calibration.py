"""What leave-one-out residuals say of a model's true errors.

They flatter it, as the hyperparameters were fitted to the very points left out. On the tuning half
of `bench/suite.py`, the log of that optimism grew in proportion to the fit's `flexibility`: the
number of hyperparameters that the data determined, over the number of samples.
"""

import math

import torch
from torch import Tensor

from gpsample.gp.engine.mixture import MixtureSites, Posterior, sites_of, weighted_sum
from gpsample.gp.engine.process import Process
from gpsample.gp.engine.sites import Sites
from gpsample.gp.fitting.estimate import Estimate
from gpsample.gp.fitting.prior import KrigingPrior
from gpsample.gp.kernels.fronts import Front

_INTERVAL_OPTIMISM = 5.0  # the slope for the width of 95% intervals
_RMSE_OPTIMISM = 3.3  # and for the root mean squared error
_MOST_FLEXIBLE = 0.35  # up to which those slopes hold
_OVERFITTED = 0.3  # the flexibility from which `caution` grows; from the tuning simulators too
_SLIGHT_NOISE = 0.1  # the share of noise in the residuals below which it hides no roughness


def inflation(surprise: float, noise_share: float, flexibility: float, solitude: float) -> float:
    """The factor on a fitted variance that makes its intervals honest.

    Args:
        surprise: The mean of `local_surprise` over the domain. A mean over the samples would
            overweight the hard places, where an adaptive design crowds them.
        noise_share: The share of the residuals' variance that is noise, of which they tell nothing.
        solitude: The sum of the squared shares of the kernels. The more of them are averaged, the
            more of the optimism shows in their disagreement, and needs no factor.
    """
    optimism = math.exp(2 * _INTERVAL_OPTIMISM * solitude * min(flexibility, _MOST_FLEXIBLE))
    return (min(max(surprise, 1e-4), 100) * optimism) ** (1 - noise_share)


def caution(advantage: float, flexibility: float) -> float:
    """A further factor on a flexible kernel's variance, as on few runs it can bend at will.

    Its `advantage`, a plain kernel's variance over its own, is believed ever less as the
    hyperparameters use up the runs, and not at all once there is one for each run.
    """
    disbelief = min(max((flexibility - _OVERFITTED) / (1 - _OVERFITTED), 0), 1)
    return max(1.0, advantage) ** disbelief


def roughness(noise_share: float) -> float:
    """The share of an estimated noise that may be the response's own, too fine for the runs.

    Only repeats can tell the two apart, and most solvers repeat themselves exactly. The share at
    most doubles the mean's variance, so the intervals of truly noisy data still shrink to nothing.
    """
    return min(1.0, 1 / noise_share - 1) if _SLIGHT_NOISE < noise_share < 1 else 0.0


def local_surprise(observed: Process, sites: Sites) -> Tensor:
    """At each of `N` sites, a mean of the squared standardised residuals of the samples near it.

    Nearness is the kernel's own, so that inputs which do not matter do not blur it.
    """
    prior = observed.prior
    squares = observed.loo_errors.square() * observed.precision_diagonal / prior.variance
    correlation = sites.cross[:, : len(observed)] * prior.pointwise(observed.features).rsqrt()
    correlation.mul_(sites.diagonal.rsqrt()[:, None])
    weights = correlation.neg_().add_(1).clamp_min_(1e-12).pow_(-2)
    return weights @ squares / weights.sum(1)


def squared_errors(posterior: Posterior, U: Tensor, estimate: Estimate) -> Tensor:
    """The expected squared error of the mean at `N` points, in the user's units."""
    sites, errors = sites_of(posterior, U), []
    solitude = sum(share**2 for share in posterior.shares)
    for own, member in zip(sites.members, estimate.members, strict=True):
        process = own.process
        variance = own.variance + process.prior.variance * own.resolution
        optimism = math.exp(2 * _RMSE_OPTIMISM * solitude * min(member.flexibility, _MOST_FLEXIBLE))
        optimism *= member.caution
        doubt = doubt_variance(own)
        errors.append(
            (variance - doubt).clamp_min(0) * local_surprise(process, own) * optimism + doubt
        )
    if isinstance(sites, MixtureSites):
        errors = [e + gap.square() for e, gap in zip(errors, sites.departures, strict=True)]
    return weighted_sum(posterior.shares, errors) * posterior.prior.scale**2


def doubt_variance(sites: Sites) -> Tensor:
    """The part of the variance that is not the fit's, and of which residuals tell nothing."""
    prior, total = sites.process.prior, torch.zeros_like(sites.U[:, 0])
    if isinstance(prior, KrigingPrior) and prior.doubt is not None:
        total = total + prior.doubt(sites.U).square().sum(-1)
    if isinstance(prior, KrigingPrior) and isinstance(prior.family, Front):
        total = total + prior.variance * prior.family.gap_variance(prior.theta, sites.U)
    if hasattr(prior, "inherited"):  # a coarser level's error, which is nil at the runs they share
        total = total + prior.variance * prior.inherited(sites.U)
    return total.minimum(sites.variance)
