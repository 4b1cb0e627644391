"""Ask and tell, and everything that keeps a campaign going."""

from gpsample.study.study import Study

__all__ = ["Study"]
