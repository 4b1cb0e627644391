"""A `Kriging`'s noise as a GPyTorch likelihood."""

from typing import Any

import torch
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from linear_operator.operators import DiagLinearOperator
from torch import Tensor
from torch.distributions import Normal


class KrigingLikelihood(FixedNoiseGaussianLikelihood):
    """Adds each row's own noise in training mode, else that of a new observation."""

    def __init__(self, like: Tensor) -> None:
        super().__init__(like.new_ones(len(like)))  # the constructor would raise 0 to 1e-6
        self.set_variances(like.new_zeros(len(like), 1), like.new_zeros(1))

    def set_variances(self, rows: Tensor, new: Tensor) -> None:
        """Take the noise of the training `rows`, `n x m`, and of a `new` observation, `m`."""
        self.noise_covar.noise, self._new = rows.T.squeeze(0), new

    def marginal(self, function_dist: MultivariateNormal, *args: Any, **kwargs: Any) -> Any:
        mean, covariance = function_dist.mean, function_dist.lazy_covariance_matrix
        by_task = isinstance(function_dist, MultitaskMultivariateNormal)
        noise = self._variances(mean, kwargs.get("noise"), outputs_last=by_task)
        if not by_task:
            return MultivariateNormal(mean, covariance + DiagLinearOperator(noise))
        # A Kriging's covariance is ordered by output, then by point.
        covariance = covariance + DiagLinearOperator(noise.mT.flatten(-2))
        return MultitaskMultivariateNormal(mean, covariance, interleaved=False)

    def forward(self, function_samples: Tensor, *params: Any, **kwargs: Any) -> Normal:
        outputs_last = len(self._new) > 1 and not self.training
        noise = self._variances(function_samples, kwargs.get("noise"), outputs_last=outputs_last)
        return Normal(function_samples, noise.clamp_min(torch.finfo(noise.dtype).tiny).sqrt())

    def _variances(self, values: Tensor, given: Tensor | None, *, outputs_last: bool) -> Tensor:
        """The noise of each of `values`."""
        if given is not None:
            return given.expand_as(values)
        if outputs_last:
            return self._new.expand_as(values)
        if self.training and values.shape[-1] == self.noise.shape[-1]:
            return self.noise.expand_as(values)
        return self._new[:, None].squeeze(0).expand_as(values)
