"""Gaussian processes: the public models in `kriging`, and all that they are built on."""
