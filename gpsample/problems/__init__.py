"""Test functions from the literature, batched in torch."""

from gpsample.problems.classics import hartmann6, peaks

__all__ = ["hartmann6", "peaks"]
