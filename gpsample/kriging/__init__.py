"""The kriging model, and the engine that reduces any exact GP to one Cholesky state."""

from gpsample.kriging.model import Kriging
from gpsample.kriging.validation import CrossValidation, cross_validate

__all__ = ["CrossValidation", "Kriging", "cross_validate"]
