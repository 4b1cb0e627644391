"""The command line."""

from gpsample.cli.commands import main

__all__ = ["main"]
