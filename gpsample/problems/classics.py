"""Standard test functions. Each maps `... x d` points to `...` values."""

from torch import Tensor

_HARTMANN6_WIDTHS = [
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


def hartmann6(X: Tensor) -> Tensor:
    return _hartmann(X, _HARTMANN6_WIDTHS, _HARTMANN6_CENTRES)


def peaks(X: Tensor) -> Tensor:
    a, b = X.unbind(-1)
    return (
        3 * (1 - a) ** 2 * (-(a**2) - (b + 1) ** 2).exp()
        - 10 * (a / 5 - a**3 - b**5) * (-(a**2) - b**2).exp()
        - (-((a + 1) ** 2) - b**2).exp() / 3
    )
