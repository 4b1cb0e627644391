"""A simulation's inputs and their constraint, without torch. `Space` builds on them."""
