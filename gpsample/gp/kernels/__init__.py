"""Parametric kernels with hand-written derivatives, and their catalogue."""
