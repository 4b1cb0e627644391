"""The criteria by name."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from botorch.acquisition import AcquisitionFunction

from gpsample.criteria.committee import MASA
from gpsample.criteria.error_fields import ACE, AME, SFCVT
from gpsample.criteria.extended import ExtendedEntropy
from gpsample.criteria.geometric import MIPT, Lipschitz, LOLAVoronoi
from gpsample.criteria.leave_one_out import MEPE, SSA, WAE, CVError, CVVoronoi
from gpsample.criteria.response import EI, EIGF, GUESS, SDO, TEAD, VIGF
from gpsample.criteria.variance import IMSE, MMSE, MaxEntropy, WeightedIMSE

Factory: TypeAlias = Callable[..., AcquisitionFunction]

BY_NAME: dict[str, Factory] = {
    "auto": WeightedIMSE,
    "ace": ACE,
    "ame": AME,
    "cv": CVError,
    "cv_voronoi": CVVoronoi,
    "ei": EI,
    "eigf": EIGF,
    "extended_entropy": ExtendedEntropy,
    "guess": GUESS,
    "imse": IMSE,
    "lipschitz": Lipschitz,
    "lola_voronoi": LOLAVoronoi,
    "masa": MASA,
    "max_entropy": MaxEntropy,
    "mepe": MEPE,
    "mepe_fixed": partial(MEPE, alpha=0.5),
    "mipt": MIPT,
    "mipt_projected": partial(MIPT, projection=0.5),
    "mmse": MMSE,
    "sdo": SDO,
    "sfcvt": SFCVT,
    "ssa": SSA,
    "tead": TEAD,
    "vigf": VIGF,
    "wae": WAE,
}
