"""The tables that people bring. Each takes the response, and gives points of the unit cube."""

import itertools
import math

import numpy as np
import torch
from scipy.linalg import hadamard
from scipy.optimize import minimize

from bench.suite import Function
from gpsample import Study, designs

MOST_RUNS = 400


def _some(rng: np.random.Generator, low: float, high: float) -> int:
    """A count that is uniform in its log."""
    return min(round(math.exp(rng.uniform(math.log(low), math.log(high)))), MOST_RUNS)


def factorial(rng: np.random.Generator, d: int, f: Function) -> np.ndarray:
    most = min(9, int(MOST_RUNS ** (1 / d)))
    levels = (np.linspace(0, 1, _some(rng, 2, most + 0.4)) for _ in range(d))
    return np.array(list(itertools.product(*levels)))


def fractional(rng: np.random.Generator, d: int, f: Function) -> np.ndarray:
    """Two levels, folded over or not, and perhaps a centre point."""
    size = 2 ** d.bit_length()
    X = (1 + hadamard(size)[:, 1 + rng.permutation(size - 1)[:d]]) / 2
    X = np.unique(np.vstack([X, 1 - X]), axis=0) if rng.random() < 0.5 else X
    return np.vstack([X, np.full((rng.integers(2), d), 0.5)])


def composite(rng: np.random.Generator, d: int, f: Function) -> np.ndarray:
    """Face-centred or inscribed, with up to three centre points."""
    corners = np.array(list(itertools.product([-1.0, 1.0], repeat=d)))
    corners *= rng.choice([1, 2 ** (-d / 4)])
    centres = np.zeros((rng.integers(1, 4), d))
    return (1 + np.vstack([corners, np.eye(d), -np.eye(d), centres])) / 2


def box_behnken(rng: np.random.Generator, d: int, f: Function) -> np.ndarray:
    pairs = itertools.combinations(np.eye(d), 2)
    edges = [i * a + j * b for a, b in pairs for i in (-1, 1) for j in (-1, 1)]
    return (1 + np.vstack([edges, np.zeros((rng.integers(1, 4), d))])) / 2


def one_at_a_time(rng: np.random.Generator, d: int, f: Function) -> np.ndarray:
    base, levels = rng.uniform(0.3, 0.7, d), np.linspace(0, 1, rng.integers(2, 8))
    return np.array([base, *(np.where(axis, x, base) for axis in np.eye(d) for x in levels)])


def optimiser(rng: np.random.Generator, d: int, f: Function) -> np.ndarray:
    """Every point that a local optimiser tried, finite differences included."""
    count, tried = _some(rng, 5 * d + 3, 30 * d + 20), []

    def objective(x: np.ndarray) -> float:
        tried.append(x.clip(0, 1))
        return f(torch.from_numpy(tried[-1][None])).item()

    method = rng.choice(["Nelder-Mead", "Powell", "L-BFGS-B"])
    start, options = rng.uniform(0.2, 0.8, d), {"maxiter": count}
    minimize(objective, start, method=method, bounds=[(0, 1)] * d, options=options)
    return np.array(tried[:count])


def sobol(rng: np.random.Generator, d: int, f: Function) -> np.ndarray:
    count = _some(rng, 2, 5 * d) if rng.random() < 0.2 else _some(rng, 5 * d, 20 * d + 40)
    return designs.sobol(count, d, seed=int(rng.integers(2**31))).numpy()


def screening(rng: np.random.Generator, d: int, f: Function) -> np.ndarray:
    """A Sobol design in many inputs."""
    return designs.sobol(_some(rng, 50, 440), d, seed=int(rng.integers(2**31))).numpy()


def own_picks(rng: np.random.Generator, d: int, f: Function) -> np.ndarray:
    """The default's, with fewer fits and candidates than usual to save time."""
    study = Study([(0, 1)] * d, candidates=512, refit=0.4, seed=int(rng.integers(2**31)))
    study.run(f, _some(rng, 6 * d + 10, 15 * d + 15), vectorized=True, progress=False)
    return study.X.numpy()


# Each table with its fewest and most inputs. Sobol designs come twice as often as the others.
TABLES = [
    (factorial, 1, 5),
    (fractional, 3, 31),
    (composite, 2, 6),
    (box_behnken, 3, 7),
    (one_at_a_time, 2, 20),
    (optimiser, 1, 10),
    (sobol, 1, 4),
    (sobol, 3, 15),
    (screening, 20, 100),
    (own_picks, 1, 5),
]
