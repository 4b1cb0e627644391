"""The problems of Fuhg, Fau and Nackenhorst 2021, as their MATLAB toolbox defines them.

Many are altered classics, and are named apart from those.
"""

from functools import partial
from math import pi

import torch
from torch import Tensor

from gpsample.problems.classics import hartmann3, hartmann6, shekel
from gpsample.problems.problem import Problem, of_columns, ordinals


@of_columns
def _single_hump(x: Tensor) -> Tensor:
    return 3 * x - 0.5 / ((x - 4.75) ** 2 + 0.04) - 0.07 / ((x - 4.45) ** 2 + 0.005) - 6


@of_columns
def _two_humps(x: Tensor) -> Tensor:
    return 5 * x + 0.05 / ((x - 0.45) ** 2 + 0.002) - 0.5 / ((x - 3.5) ** 2 + 0.03) - 6


@of_columns
def _gramacy_lee(x: Tensor) -> Tensor:
    return 5 * (6 * pi * x).sin() / x.cos() + (x - 1) ** 4


@of_columns
def _adjusted_gramacy_lee(x: Tensor) -> Tensor:
    left = 50 * (6 * pi * x).sin() / x.cos() + (x - 1) ** 4 - 30
    middle = 40 * pi * (6 * x).sinc() + 0.8 * (x - 1) ** 4 - 100
    right = 400 * pi * (4 * x).sinc() + 0.5 * (x - 1) ** 3 - 50
    return torch.where(x <= 0.5, left, torch.where(x <= 2.5, middle, right))


@of_columns
def _perm(x: Tensor) -> Tensor:
    return 121 * (x - 1) ** 2


@of_columns
def _damped_cosine(x: Tensor) -> Tensor:
    return (-1.4 * x).exp() * (3.5 * pi * x).cos()


@of_columns
def _exploit(x: Tensor) -> Tensor:
    notch = torch.where(x < 5, -5 * x, 25 * (x - 8) / 3)
    return torch.where(x < 0, -(0.3 * x).sinh(), torch.where(x < 8, notch, (0.9 * (x - 8)).sinh()))


def _michalewicz_variant(X: Tensor) -> Tensor:
    return ((2 * X).sin() * (ordinals(X) * X**2 / pi).sin() ** 8).sum(-1) - 0.2 * X[..., 0]


def _drop_wave(X: Tensor) -> Tensor:
    r = X.norm(dim=-1)
    return -(1 + (12 * r).cos()) / (2 + r**2 / 2)


@of_columns
def _booth(a: Tensor, b: Tensor) -> Tensor:
    return (a + 2 * b - 7) ** 2 + (2 * a + b - 5) ** 2


@of_columns
def _bohachevsky(a: Tensor, b: Tensor) -> Tensor:
    return a**2 + 2 * b**2 - 0.3 * (3 * pi * a).cos() - 0.4 * (4 * pi * b).cos() + 0.7


@of_columns
def branin(a: Tensor, b: Tensor) -> Tensor:
    valley = b - 5.1 * a**2 / (4 * pi**2) + 5 * a / pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * pi)) * a.cos() + 10


def _franke(X: Tensor) -> Tensor:
    s, t = (9 * X).unbind(-1)
    return (
        1.875 * (-((s - 2) ** 2 + (t - 2) ** 2) / 4).exp()
        + 1.125 * (-((s + 1) ** 2) / 49 - (t + 1) / 10).exp()
        + 0.5 * (-((s - 7) ** 2 + (t - 3) ** 2) / 4).exp()
        - 1.6 * (-((s - 4) ** 2) - (t - 7) ** 2).exp()
    )


@of_columns
def _rosenbrock_jump(a: Tensor, b: Tensor) -> Tensor:
    return 100 * (b - a**2) ** 2 + (a - 1) ** 2 + 700 * a * b * (b > 1.5)


@of_columns
def _six_hump_camel(a: Tensor, b: Tensor) -> Tensor:
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


def _rastrigin_variant(X: Tensor) -> Tensor:
    corner = (X < -2.5).all(-1, keepdim=True)
    ripple = torch.where(corner, -10 * (2 * pi * X).cos(), 3 * X.abs() - 30 * (pi * X.abs()).sin())
    return 20 + (0.2 * X**3 + ripple).sum(-1)


def _griewank_variant(X: Tensor) -> Tensor:
    return 1 + (X**3).sum(-1) / 4000 - (X**2 / ordinals(X).sqrt()).cos().prod(-1)


def _sphere(X: Tensor) -> Tensor:
    return X.square().sum(-1)


@of_columns
def _ishigami(a: Tensor, b: Tensor, c: Tensor) -> Tensor:
    return (1 + 0.1 * c**4) * a.sin() + 7 * b.sin() ** 2


def _dixon_price(X: Tensor) -> Tensor:
    chain = ordinals(X)[1:] * (2 * X[..., 1:] ** 2 - X[..., :-1]) ** 2
    return (X[..., 0] - 1) ** 2 + chain.sum(-1)


def _hartmann6_rescaled(X: Tensor) -> Tensor:
    return (hartmann6(X) - 2.58) / 1.94


@of_columns
def _bukin(a: Tensor, b: Tensor) -> Tensor:
    ridges = 2 * a.abs() * b.abs().sqrt() + 5 * b.abs() * a.abs().sqrt()
    return ridges + 20 * (b - 0.01 * a**2).cos().abs()


@of_columns
def _eggholder(a: Tensor, b: Tensor) -> Tensor:
    c = b + 47
    return -c * (c + a / 2).abs().sqrt().sin() - a * (a - c).abs().sqrt().sin()


@of_columns
def _dette_pepelyshev(a: Tensor, b: Tensor, c: Tensor) -> Tensor:
    return 9.6 * b**2 + (16 * (2 * a - 1) * (c + 1).sqrt() + 4 * (a - 2 + 8 * b - 8 * b**2)).sin()


def _griewank(X: Tensor) -> Tensor:
    return 1 + _sphere(X) / 4000 - (X / ordinals(X).sqrt()).cos().prod(-1)


def _michalewicz(X: Tensor) -> Tensor:
    return -(X.sin() * (ordinals(X) * X**2 / pi).sin() ** 20).sum(-1)


@of_columns
def _colville(a: Tensor, b: Tensor, c: Tensor, d: Tensor) -> Tensor:
    altered = (a - 4) ** 2 - 100 * (a - b) ** 3 * c.sin()
    head = torch.where((a < 0) | (b < 0), altered, 100 * (a**2 - b) ** 2 + (a - 1) ** 2)
    tail = 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)
    return head + (c - 1) ** 2 + 90 * (c**2 - d) ** 2 + tail


def _shekel10(X: Tensor) -> Tensor:
    return -shekel(X, [0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])


def _zakharov(X: Tensor) -> Tensor:
    s = X @ ordinals(X) / 2
    return _sphere(X) + s**2 + s**4


def _schwefel(X: Tensor) -> Tensor:
    return 2100 - (X * X.abs().sqrt().sin()).sum(-1)


def _styblinski_tang(X: Tensor) -> Tensor:
    return (X**4 - 16 * X**2 + 5 * X).sum(-1) / 2


_problem = partial(Problem, kernel="matern32_product")

PROBLEMS = [
    _problem("single_hump", _single_hump, [(-1.5, 5)], [-1.5, 0, 1.4, 2.5, 3.8, 4.4], 25),
    _problem("two_humps", _two_humps, [(-0.5, 5)], [3.2, 3.4, 3.6], 40),
    _problem("gramacy_lee_variant", _gramacy_lee, [(-1.5, 1)], 10, 30),
    _problem("gramacy_lee_adjusted", _adjusted_gramacy_lee, [(-1.5, 6)], 10, 50),
    _problem("perm", _perm, [(-1, 2)], [-0.5, 0.5, 1.5, 1.7], 10),
    _problem("damped_cosine", _damped_cosine, [(0, 1)], 5),
    _problem("exploit", _exploit, [(-12, 12)], 5, 25),
    _problem("michalewicz_variant", _michalewicz_variant, [(0, pi)] * 2, 20, 45),
    _problem("drop_wave", _drop_wave, [(-0.6, 0.9)] * 2, 20, 75),
    _problem("booth", _booth, [(-10, 10)] * 2, 6),
    _problem("bohachevsky", _bohachevsky, [(-100, 100)] * 2, 6),
    _problem("branin", branin, [(-5, 10), (0, 15)], 10),
    _problem("franke_variant", _franke, [(-0.5, 1)] * 2, 10, 60),
    _problem("rosenbrock_jump", _rosenbrock_jump, [(-2.5, 2.5)] * 2, 10),
    _problem("six_hump_camel", _six_hump_camel, [(-2, 2), (-1, 1)], 10),
    _problem("rastrigin_variant", _rastrigin_variant, [(-6, 2)] * 2, 20),
    _problem("griewank_variant", _griewank_variant, [(-4, 0)] * 2, 20),
    _problem("sphere3", _sphere, [(-5.12, 5.12)] * 3, 10),
    _problem("hartmann3_wide", hartmann3, [(-1, 1)] * 3, 30),
    _problem("ishigami_wide", _ishigami, [(0, 4 * pi)] * 3, 30),
    _problem("sphere4", _sphere, [(-5.12, 5.12)] * 4, 10),
    _problem("dixon_price", _dixon_price, [(-10, 10)] * 4, 10),
    _problem("sphere5", _sphere, [(-5.12, 5.12)] * 5, 10),
    _problem("hartmann6_rescaled", _hartmann6_rescaled, [(0, 1)] * 6, 60),
]

# In the toolbox, but not in the review's text.
TOOLBOX = [
    _problem("bukin_variant", _bukin, [(-20, 15), (-5, 5)], 20),
    _problem("eggholder", _eggholder, [(-216, 216)] * 2, 20),
    _problem("dette_pepelyshev_variant", _dette_pepelyshev, [(0, 0.5)] * 3, 30),
    _problem("griewank", _griewank, [(-4, 0)] * 3, 30),
    _problem("michalewicz", _michalewicz, [(0, pi)] * 3, 30),
    _problem("colville_variant", _colville, [(-2, 2)] * 4, 40),
    _problem("shekel10", _shekel10, [(0, 10)] * 4, 40),
    _problem("zakharov", _zakharov, [(-10, 10)] * 4, 40),
    _problem("schwefel", _schwefel, [(-100, 100)] * 5, 50),
    _problem("styblinski_tang", _styblinski_tang, [(-5, 5)] * 5, 50),
]
