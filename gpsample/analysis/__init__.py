"""Looking at a study: sensitivity, plots and the report."""

from gpsample.analysis.report import write_report
from gpsample.analysis.sensitivity import SobolIndices, sobol_indices

__all__ = ["SobolIndices", "sobol_indices", "write_report"]
