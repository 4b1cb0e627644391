"""Adaptive sampling for Gaussian-process surrogates of expensive simulations."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpsample.kriging import Kriging, cross_validate
    from gpsample.space import Choice, Integer, Real, Space
    from gpsample.study import Study

__all__ = ["Choice", "Integer", "Kriging", "Real", "Space", "Study", "cross_validate"]

# Names load on first use: importing torch takes seconds, and `gpsample --help` must not.
_HOMES = {
    "Choice": "space",
    "Integer": "space",
    "Kriging": "kriging",
    "Real": "space",
    "Space": "space",
    "Study": "study",
    "cross_validate": "kriging",
}
_MODULES = ("criteria", "designs", "errors", "metrics", "problems", "stopping")


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(import_module(f"gpsample.{_HOMES[name]}"), name)
    if name in _MODULES:
        return import_module(f"gpsample.{name}")
    raise AttributeError(f"module 'gpsample' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
