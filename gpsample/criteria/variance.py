"""Criteria that read the posterior variance alone."""

from collections.abc import Sequence

from torch import Tensor

from gpsample.criteria.base import Criterion, Formula
from gpsample.criteria.situation import Situation
from gpsample.kriging.process import Process
from gpsample.kriging.sites import Sites


class MMSE(Criterion):
    """The largest mean squared error (Sacks et al. 1989): `s^2(x)`.

    Arguments and shapes are those of `Criterion`.
    """

    def formula(self, at: Situation) -> Formula:
        return lambda x: x.variance


def known_trend_variance(x: Sites) -> Tensor:
    """The variance without the trend's uncertainty."""
    trend = x.process.prior.variance * x.process.trend_variance(x.U, x.cross)
    return (x.variance - trend).clamp_min(0)


class MaxEntropy(Criterion):
    """Maximum entropy (Shewry and Wynn 1987): `1 - r(x)' R^-1 r(x)`.

    That is the factor by which `x` would multiply the determinant of the correlation matrix.
    Arguments and shapes are those of `Criterion`.
    """

    units = 0

    def formula(self, at: Situation) -> Formula:
        return lambda x: known_trend_variance(x) / at.process.prior.variance


class IMSE(Criterion):
    """The fall in the mean variance that a run would bring (Sacks et al. 1989; Cohn 1996).

    The score is the mean over the `reference` points `z` of `c(z, x)^2 / (s^2(x) + noise)`.
    Arguments and shapes are those of `Criterion`.
    """

    reference_size = 2048
    candidate_count = 2048
    pool_limit = 4096

    def importance(self, at: Situation) -> Tensor | None:
        """The weight of each of the `M` reference points; None if they are equal."""
        return None

    def formula(self, at: Situation) -> Formula:
        prior, nugget, weights = at.process.prior, at.process.factor.nugget, self.importance(at)

        def fall(x: Sites) -> Tensor:
            x.reference = at.reference
            c = x.covariance
            if weights is None and not c.requires_grad:
                total = c.norm(dim=1).square()
            else:
                total = (c * c).sum(1) if weights is None else (c * c) @ weights
            # Near the nugget, covariances are rounding noise, which must not be divided by less.
            observed = x.variance / prior.variance + prior.noise + 10 * nugget * prior.diagonal(x.U)
            return total / observed * (prior.variance / c.shape[1])

        return fall

    def _width(self, processes: Sequence[Process]) -> int:
        size = self.reference_size if self._reference is None else len(self._reference)
        return max(super()._width(processes), size * len(processes))
