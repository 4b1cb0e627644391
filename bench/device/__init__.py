"""A device beside the CPU."""
