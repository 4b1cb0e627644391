"""The problems of Liu, Cai and Ong 2017, with the paper's misprints corrected."""

from functools import partial

from torch import Tensor

from gpsample.problems.classics import hartmann6, peaks, shubert
from gpsample.problems.problem import Problem, of_columns


@of_columns
def _line(x: Tensor) -> Tensor:
    return 3 * (1 - x) ** 2 * (-(x**2) - 1).exp() - 10 * (x / 5 - x**3) * (-(x**2)).exp()


@of_columns
def _goldstein_price(a: Tensor, b: Tensor) -> Tensor:
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


def _wing_weight(X: Tensor) -> Tensor:
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = X.unbind(-1)
    cosine = sweep.deg2rad().cos()
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    duty = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * duty + area * paint


@of_columns
def _fuel_cell(i: Tensor, t: Tensor, c: Tensor, methanol: Tensor, air: Tensor) -> Tensor:
    """The paper multiplies `p u` by `q v`, which gives megavolts; a minus between them is our
    unconfirmed repair. The result is a smooth test function, but negative on much of the box."""
    p = 1.2658e5 * i**3 + 46196 * i**2 - 4281 * i - 0.4029 * t + 18.8094 * (c - c**2) + 10.496
    q = -1.2687e5 * i**3 - 46221 * i**2 + 4283.6 * i + 0.4033 * t - 18.818 * (c - c**2) - 10.572
    limit = 5.3466e7 * (-5182.4 / t).exp() * c**2
    u = i.log() - 3.9056 + 2.9582e-4 * (c.log() + (1 - i / limit).log())
    v = i.log() - 3.8959 - 8.2402e-4 * air.log()
    open_circuit = 1.21 - 0.7499 - t * (3.7534e-5 + 3.1534e-4 * c.log() - 6.62e-5 * air.log())
    ohmic = 6.9897 * (916.91 / t - 4.6392).exp() * i
    return open_circuit - ohmic - p * u - q * v + 31.583 * i**2 * methanol.log()


_WING: list[tuple[float, float]] = [(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45)]
_WING += [(0.5, 1), (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08)]
_CELL = [(0.0003, 0.08), (298, 343), (0.25, 2), (3.5, 5.5), (81.2, 140.8)]
_problem = partial(Problem, design="latin_hypercube", trend="linear")

PROBLEMS = [
    _problem("liu_1d", _line, [(-4, 1)], [-4, -2.75, -1.5, -0.25, 1], 20),
    _problem("peaks", peaks, [(-4, 4)] * 2, 20, 150),
    _problem("goldstein_price", _goldstein_price, [(-2, 2)] * 2, 20, 150),
    _problem("shubert", shubert, [(1, 3)] * 2, 20, 150),
    _problem("hartmann6", hartmann6, [(0, 1)] * 6, 60, 400),
    _problem("fuel_cell", _fuel_cell, _CELL, 50, 300),
    _problem("wing_weight", _wing_weight, _WING, 100, 900),
]
