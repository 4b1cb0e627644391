"""Refinement criteria, each a BoTorch acquisition function."""

from gpsample.criteria.base import Criterion
from gpsample.criteria.leave_one_out import MEPE, CVError, CVVoronoi
from gpsample.criteria.response import EIGF
from gpsample.criteria.variance import IMSE, MMSE

__all__ = ["EIGF", "IMSE", "MEPE", "MMSE", "CVError", "CVVoronoi", "Criterion"]
