"""The kernels by name."""

from collections.abc import Callable
from functools import partial

from gpytorch.kernels import Kernel

from gpsample._checks import look_up
from gpsample.kriging.external import External
from gpsample.kriging.family import Family
from gpsample.kriging.profiles import CUBIC_SPLINE, EXPONENTIAL, GAUSSIAN, MATERN32, MATERN52
from gpsample.kriging.stationary import PowerExponential, Product, Radial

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
_CONTENDERS = {"auto": ("gaussian", "matern52", "matern32")} | {name: (name,) for name in FAMILIES}


def contenders(kernel: str | Kernel, d: int) -> dict[str, Family]:
    """The families, on `d` coordinates, that a fit with `kernel` chooses among."""
    if isinstance(kernel, Kernel):
        return {"custom": External(kernel, d)}
    return {name: FAMILIES[name](d) for name in look_up(_CONTENDERS, kernel, "kernel")}
