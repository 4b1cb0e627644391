"""The problems of G. Li's dissertation (2007)."""

from torch import Tensor

from gpsample.problems.problem import Problem, of_columns


@of_columns
def _farhang_mehr(x: Tensor) -> Tensor:
    """Reassembled from a damaged equation; the square root is the one part left unconfirmed."""
    trend = 1 - (-2 * x.sqrt()).exp() + 6 * x * (-7 * x).exp() * (10 * x).sin()
    window = ((x - 0.14).abs() - 0.08).clamp_max(0) ** 2
    bumps = 60 * window * ((x + 0.2).log() + 1.5 * (85 * x).sin() ** 2)
    return trend - 0.2 * (-2000 * (x - 0.25) ** 2).exp() + bumps


_START = [0, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 1]

PROBLEMS = [Problem("farhang_mehr", _farhang_mehr, [(0, 1)], _START, 35, kernel="exponential")]
