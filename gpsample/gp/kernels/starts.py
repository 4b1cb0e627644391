"""Where a front or a peak might lie, judged from the runs: starts for the search."""

import numpy as np
import torch

from gpsample.gp.kernels.profiles import MATERN32
from gpsample.gp.kernels.stationary import Radial


def likely_quadrics(
    X: torch.Tensor, y: np.ndarray, lengths: np.ndarray, terms: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    """Coefficients of the `n x t` terms, `s x t`, with slopes of order 1.

    `lengths` are the logs of those of a Matérn 3/2 fit, and `spreads` the coefficients' priors'.
    """
    weights, d = misfit(X, y, lengths), X.shape[1]
    quadrics = _level_sets(terms, y, weights, spreads)
    for normal, point in _planes(terms[:, 1 : d + 1], y, weights):
        quadrics.append(np.r_[-normal @ point, normal, np.zeros(terms.shape[1] - d - 1)])
    found = np.array(quadrics)
    return found / np.linalg.norm(found[:, 1:], axis=1, keepdims=True).clip(1e-12)


def misfit(X: torch.Tensor, y: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Each run's share of the squared standardised leave-one-out residuals."""
    K = Radial(MATERN32, X.shape[1]).matrix(torch.from_numpy(lengths), X, X).numpy()
    precision = np.linalg.inv(K + 1e-8 * np.eye(len(K)))
    squares = (precision @ y) ** 2 / np.abs(precision.diagonal()) + 1e-12
    return squares / squares.sum()


def _level_sets(
    terms: np.ndarray, y: np.ndarray, weights: np.ndarray, spreads: np.ndarray
) -> list[np.ndarray]:
    """Quadrics that part high responses from low ones, as a limiter or a jump does."""
    ordered = np.sort(y)
    widest_gaps = np.argsort(-np.diff(ordered), kind="stable")[:2]
    levels = [*np.quantile(y, [0.1, 0.25, 0.5, 0.75, 0.9]), weights @ y]
    levels += [(ordered[i] + ordered[i + 1]) / 2 for i in widest_gaps]
    sides = (y > min(level + 1e-9, ordered[-1] - 1e-9) for level in levels)
    return [_logistic(terms, side, 1 / (15 * spreads) ** 2) for side in sides]


def _logistic(terms: np.ndarray, labels: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """A logistic regression under a normal prior, by a few of Newton's steps."""
    coefficients = np.zeros(terms.shape[1])
    for _ in range(8):
        chance = 1 / (1 + np.exp(-(terms @ coefficients).clip(-30, 30)))
        information = (terms.T * chance * (1 - chance)) @ terms + np.diag(precision)
        score = terms.T @ (labels - chance) - precision * coefficients
        coefficients += np.linalg.solve(information, score)
    return coefficients


def _planes(z: np.ndarray, y: np.ndarray, weights: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """Planes through the runs that a smooth model mispredicts, each as a normal and a point."""
    centre, rng = weights @ z, np.random.default_rng(0)
    scatter = ((z - centre).T * weights) @ (z - centre)
    flattest = np.linalg.eigh(scatter)[1].T[:2]
    axes = np.eye(z.shape[1])[np.argsort(scatter.diagonal())[:3]]
    normals = [*flattest, *axes, _slope(z, y, np.ones(len(y)))]
    planes: list[tuple[np.ndarray, ...]] = [(normal, centre) for normal in normals]
    for point in z[rng.choice(len(z), len(planes), p=weights)]:
        squares = ((z - point) ** 2).sum(1)
        reach = np.sort(squares)[min(2 * len(point) + 2, len(z) - 1)].clip(1e-12)
        downhill = _slope(z, y, np.exp(-squares / reach))
        planes.append((downhill if len(planes) % 2 else rng.normal(size=len(point)), point))
    return planes


def _slope(z: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    design = np.hstack([np.ones((len(z), 1)), z]) * weights[:, None]
    return np.linalg.lstsq(design, y * weights, rcond=None)[0][1:]
