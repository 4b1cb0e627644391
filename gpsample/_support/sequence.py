"""Sobol points as an array."""

import numpy as np


def sobol_points(n: int, d: int, seed: int = 0) -> np.ndarray:
    """The first `n` of a scrambled sequence on the unit cube, `n x d`."""
    from scipy.stats import qmc  # late, as it takes longer to import than most commands run

    return qmc.Sobol(d, rng=seed).random_base2((n - 1).bit_length())[:n]
