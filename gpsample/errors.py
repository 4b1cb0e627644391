"""The errors and warnings that gpsample raises."""


class GPSampleError(Exception):
    """Base of every gpsample error."""


class InputError(GPSampleError, ValueError):
    """An argument or a file is not what was expected. Nothing was changed."""


class ExhaustedError(GPSampleError, ValueError):
    """A pool or a discrete space has fewer unused points than were asked for."""


class NoDataError(GPSampleError, RuntimeError):
    """A model was needed before any run had succeeded."""


class NumericalError(GPSampleError, ArithmeticError):
    """A covariance matrix could not be factorised at any nugget."""


class SimulationError(GPSampleError, RuntimeError):
    """A simulation failed, or the first runs of a study all did."""


class DataWarning(UserWarning):
    """The data were accepted, but look like a mistake."""


class StoreError(GPSampleError, OSError):
    """A study's file cannot be used: it is damaged, newer, another study's, or not writable."""


class MissingExtraError(GPSampleError, ImportError):
    """An optional dependency is not installed."""
