"""The inputs of a simulation, and the points that they allow."""

from gpsample.space.space import Space, SpaceLike, as_space, distinct_rows, enclosing_space
from gpsample.space.variables import Choice, Integer, Real, Variable

__all__ = [
    "Choice",
    "Integer",
    "Real",
    "Space",
    "SpaceLike",
    "Variable",
    "as_space",
    "distinct_rows",
    "enclosing_space",
]
