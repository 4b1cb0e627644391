"""The kernels by name."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from gpytorch.kernels import Kernel

from gpsample._support.checks import look_up
from gpsample.gp.kernels.external import External
from gpsample.gp.kernels.family import Family
from gpsample.gp.kernels.flexible import Anova, Deformed, Modulated, TwoScales
from gpsample.gp.kernels.fronts import Front
from gpsample.gp.kernels.peak import Peak
from gpsample.gp.kernels.profiles import (
    CUBIC_SPLINE,
    EXPONENTIAL,
    GAUSSIAN,
    MATERN32,
    MATERN52,
    Profile,
)
from gpsample.gp.kernels.restricted import Restricted
from gpsample.gp.kernels.stationary import PowerExponential, Product, Radial

FAMILIES: dict[str, Callable[[int], Family]] = {
    "gaussian": partial(Radial, GAUSSIAN),
    "matern52": partial(Radial, MATERN52),
    "matern32": partial(Radial, MATERN32),
    "exponential": partial(Radial, EXPONENTIAL),
    "power_exponential": partial(PowerExponential, product=False),
    "cubic_spline": partial(Product, CUBIC_SPLINE),
    "matern52_product": partial(Product, MATERN52),
    "matern32_product": partial(Product, MATERN32),
    "exponential_product": partial(Product, EXPONENTIAL),
    "power_exponential_product": partial(PowerExponential, product=True),
}
STEADY = "matern32"  # the family that `"auto"` screens runs with, always fits, and falls back on
_STATIONARY = ("gaussian", "matern52", "matern32")
_CHOICES = {"auto": _STATIONARY, "stationary": _STATIONARY} | {k: (k,) for k in FAMILIES}
_MOST_ROTATED = 10  # inputs; a full metric has d (d - 1) / 2 more parameters


def _local(profile: Profile, d: int, warp: int) -> Family:
    return Modulated(Deformed(profile, d, warp=warp, rotate=d <= _MOST_ROTATED), d)


def flexible(d: int) -> dict[str, Family]:
    """The families that `"auto"` adds to the stationary ones."""
    families = {
        "flexible_gaussian": ("gaussian", _local(GAUSSIAN, d, warp=4), 12),
        "flexible_matern32": ("matern32", _local(MATERN32, d, warp=4), 12),
        "front": ("matern32", Front(MATERN52, d), 18),
        "smooth_front": ("matern32", Front(GAUSSIAN, d), 18),
        "peak": ("matern32", Peak(d), 12),
        "two_scales": ("matern52", TwoScales(Radial(GAUSSIAN, d), _local(MATERN52, d, 0)), 12),
    } | ({"anova": ("gaussian", Anova(GAUSSIAN, d), 12)} if d > 1 else {})
    for parent, family, iterations in families.values():
        family.parent, family.iterations = parent, iterations
    return {name: family for name, (_, family, _) in families.items()}


def family_of(families: Mapping[str, Family], name: str, inputs: Sequence[int], d: int) -> Family:
    """The one of that name. A flexible one sees only `inputs`, if any."""
    family = look_up(families, name, "kernel for this model")
    if inputs and family.parent:
        return Restricted(flexible(len(inputs))[name], inputs, d)
    return family


def broad(d: int) -> Family:
    """Matérn 3/2 with no short lengths, for outlines that a few samples must not pin down."""
    family = Radial(MATERN32, d)
    family.parameters = [p._replace(spread=1.0, low=math.log(0.25)) for p in family.parameters]
    return family


def families_for(kernel: str | Kernel | Family, d: int) -> dict[str, Family]:
    """The families, on `d` coordinates, that a fit with `kernel` chooses among; parents first."""
    if isinstance(kernel, Family):
        return {"custom": kernel}
    if isinstance(kernel, Kernel):
        return {"custom": External(kernel, d)}
    families = {name: FAMILIES[name](d) for name in look_up(_CHOICES, kernel, "kernel")}
    return families | (flexible(d) if kernel == "auto" else {})
