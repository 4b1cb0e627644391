"""Refinement criteria, each a BoTorch acquisition function."""

from gpsample.criteria.balanced import Balanced
from gpsample.criteria.base import Criterion
from gpsample.criteria.committee import MASA
from gpsample.criteria.error_fields import ACE, AME, SFCVT
from gpsample.criteria.extended import ExtendedEntropy
from gpsample.criteria.geometric import MIPT, Lipschitz, LOLAVoronoi
from gpsample.criteria.leave_one_out import MEPE, SSA, WAE, CVError, CVVoronoi
from gpsample.criteria.response import EI, EIGF, GUESS, SDO, TEAD, VIGF
from gpsample.criteria.variance import IMSE, MMSE, MaxEntropy, WeightedIMSE

__all__ = [
    "ACE",
    "AME",
    "EI",
    "EIGF",
    "GUESS",
    "IMSE",
    "MASA",
    "MEPE",
    "MIPT",
    "MMSE",
    "SDO",
    "SFCVT",
    "SSA",
    "TEAD",
    "VIGF",
    "WAE",
    "Balanced",
    "CVError",
    "CVVoronoi",
    "Criterion",
    "ExtendedEntropy",
    "LOLAVoronoi",
    "Lipschitz",
    "MaxEntropy",
    "WeightedIMSE",
]
