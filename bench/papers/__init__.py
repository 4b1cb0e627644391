"""The published comparisons, each under its own protocol."""
