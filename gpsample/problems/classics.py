"""Standard test functions. Each maps `... x d` points to `...` values."""

from torch import Tensor

_HARTMANN3_WIDTHS: list[list[float]] = [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]
_HARTMANN3_CENTRES = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
_SHEKEL_CENTRES = [[4.0] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7] * 2]
_SHEKEL_CENTRES += [[2, 9] * 2, [5, 3] * 2, [8, 1] * 2, [6, 2] * 2, [7, 3.6] * 2]
_HARTMANN6_WIDTHS: list[list[float]] = [
    [10, 3, 17, 3.5, 1.7, 8],
    [0.05, 10, 17, 0.1, 8, 14],
    [3, 3.5, 1.7, 10, 17, 8],
    [17, 8, 0.05, 10, 0.1, 14],
]
_HARTMANN6_CENTRES = [
    [1312, 1696, 5569, 124, 8283, 5886],
    [2329, 4135, 8307, 3736, 1004, 9991],
    [2348, 1451, 3522, 2883, 3047, 6650],
    [4047, 8828, 8732, 5743, 1091, 381],
]


def _hartmann(X: Tensor, widths: list[list[float]], centres: list[list[int]]) -> Tensor:
    squares = (X[..., None, :] - X.new_tensor(centres) / 1e4).square()
    return -(X.new_tensor(widths) * squares).sum(-1).neg().exp() @ X.new_tensor([1, 1.2, 3, 3.2])


def hartmann3(X: Tensor) -> Tensor:
    return _hartmann(X, _HARTMANN3_WIDTHS, _HARTMANN3_CENTRES)


def hartmann6(X: Tensor) -> Tensor:
    return _hartmann(X, _HARTMANN6_WIDTHS, _HARTMANN6_CENTRES)


def peaks(X: Tensor) -> Tensor:
    a, b = X.unbind(-1)
    return (
        3 * (1 - a) ** 2 * (-(a**2) - (b + 1) ** 2).exp()
        - 10 * (a / 5 - a**3 - b**5) * (-(a**2) - b**2).exp()
        - (-((a + 1) ** 2) - b**2).exp() / 3
    )


def shubert(X: Tensor) -> Tensor:
    i = X.new_tensor([1, 2, 3, 4, 5])
    return (i * ((i + 1) * X[..., None] + i).cos()).sum(-1).prod(-1)


def shekel(X: Tensor, widths: list[float]) -> Tensor:
    """The positive sum over the first `len(widths)` centres."""
    squares = (X[..., None, :] - X.new_tensor(_SHEKEL_CENTRES[: len(widths)])).square().sum(-1)
    return (1 / (X.new_tensor(widths) + squares)).sum(-1)
