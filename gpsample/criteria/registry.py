"""The criteria by name."""

from collections.abc import Callable
from typing import Any, TypeAlias

from botorch.acquisition import AcquisitionFunction

from gpsample.criteria.leave_one_out import MEPE, CVError, CVVoronoi
from gpsample.criteria.response import EIGF
from gpsample.criteria.variance import IMSE, MMSE

Factory: TypeAlias = Callable[[Any], AcquisitionFunction]

BY_NAME: dict[str, Factory] = {
    "auto": MEPE,
    "cv": CVError,
    "cv_voronoi": CVVoronoi,
    "eigf": EIGF,
    "imse": IMSE,
    "mepe": MEPE,
    "mmse": MMSE,
}
