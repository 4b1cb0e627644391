"""One declared number, and the response that a model fits in its place."""

import math

import torch
from torch import Tensor

from gpsample.outputs.declarations import Output

_WIDEST = 25.0  # the variance of a log, beyond which its moments mean nothing
_LARGEST_LOG = 300.0


class Scalar(torch.nn.Module):
    """Every tensor is `... x 1`. `Z` is on the model's scale, and `V` is its variance."""

    width = size = 1  # its columns, and the model's responses for them

    def __init__(self, output: Output) -> None:
        super().__init__()
        self.output = output

    def encode(self, Y: Tensor) -> Tensor:
        return Y.where(Y > 0, math.nan).log() if self.output.log else Y

    def encode_noise(self, Y: Tensor, noise: Tensor) -> Tensor:
        return (noise / Y / Y).where(Y > 0, 0) if self.output.log else noise

    def forward(self, Z: Tensor) -> Tensor:
        """The prediction. For a log it is the median, whose relative error is the least."""
        value = Z.clamp(-_LARGEST_LOG, _LARGEST_LOG).exp() if self.output.log else Z
        low, high = self.output.low, self.output.high
        return value if low is None and high is None else value.clamp(low, high)

    def variance(self, Z: Tensor, V: Tensor) -> Tensor:
        """The expected squared error of the prediction.

        A bound does not lower it: a model that overshoots one may simply be wrong.
        """
        if self.output.log:
            V = V.clamp_max(_WIDEST)
            V = self(Z).square() * ((2 * V).expm1() - 2 * (V / 2).expm1())
        low, high = self.output.limits
        return V.clamp_max((high - low) ** 2)

    def interval(self, Z: Tensor, V: Tensor, deviations: float) -> tuple[Tensor, Tensor]:
        centre, reach = self.encode(self(Z)), deviations * V.sqrt()
        return self(centre - reach), self(centre + reach)

    def mean_variance(self, Z: Tensor, V: Tensor) -> Tensor:
        """Over `N` points."""
        return self.variance(Z, V).mean(0)

    def error_and_spread(self, Z: Tensor, V: Tensor) -> tuple[Tensor, Tensor]:
        """Over `N` points, the squares of both sides of the relative error."""
        if self.output.log:
            return V.mean(0), V.new_ones(1)
        error = self.mean_variance(Z, V)
        return error, self(Z).var(0, correction=0) + error
