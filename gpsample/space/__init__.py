"""A simulation's inputs and their constraint. Only `space`, which adds tensors, imports torch."""
