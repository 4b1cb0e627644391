"""Data, and a dense, literal kriging to check the engine against."""

import numpy as np
import torch
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize

from gpsample import Kriging


def uniform(n, d, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).random((n, d)))


def wavy(X):
    return (5 * X[..., 0]).sin() * (1 + 2 * X[..., -1]) + (9 * X.mean(-1)).cos() + X.sum(-1) ** 2


def rough(X):
    """Rough enough that fitted lengths are short, and matrices well conditioned."""
    return wavy(X) + (37 * X).sin().prod(-1)


def box(d, low=0.0, high=1.0):
    return torch.tensor([[low] * d, [high] * d], dtype=torch.float64, device="cpu")


def kriging(n=20, d=2, f=rough, **options):
    X = uniform(n, d)
    options = {"kernel": "matern32", "noise": 0} | options
    return Kriging(X, f(X), bounds=box(d), **options).fit()


def single_task(X, Y, bounds, Yvar=None):
    """A `SingleTaskGP` with short lengths, as if fitted."""
    Y = Y.reshape(len(X), -1)
    model = SingleTaskGP(X, Y, Yvar, input_transform=Normalize(X.shape[1], bounds=bounds))
    model.covar_module.lengthscale = 0.15 * X.shape[1] ** 0.5
    model.mean_module.constant = 0.3
    if Yvar is None:
        model.likelihood.noise = 2e-4
    return model.eval()


def rmse(model, X, y):
    return float((model.predict(X)[0][:, 0] - y).square().mean().sqrt())


def close(actual, expected, tolerance=1e-8):
    actual, expected = (torch.as_tensor(value, device="cpu") for value in (actual, expected))
    scale = max(float(expected.detach().abs().max()), 1e-300)
    torch.testing.assert_close(actual, expected, rtol=0, atol=tolerance * scale, check_dtype=False)


def monomials(X, trend):
    columns = [torch.ones_like(X[:, 0])]
    if trend != "constant":
        columns += list(X.T)
    if trend == "quadratic":
        columns += [X[:, i] * X[:, j] for i in range(X.shape[1]) for j in range(i + 1)]
    return torch.stack(columns, dim=1)


class Dense:
    """Universal kriging by the bordered linear system, with a fitted model's kernel."""

    def __init__(self, model, X=None, y=None, trend="constant"):
        self.model, self.trend = model, trend
        self.X = model.train_X if X is None else X
        self.y = model.train_Y[:, 0] if y is None else y
        self.noise = model.hyperparameters[0]["noise"]

    def k(self, A, B):
        return self.model.covar_module(A, B).to_dense()

    def _solve(self, Z):
        F, n = monomials(self.X, self.trend), len(self.X)
        system = torch.zeros(n + F.shape[1], n + F.shape[1], dtype=torch.float64)
        system[:n, :n] = self.k(self.X, self.X) + self.noise * torch.eye(n, dtype=torch.float64)
        system[:n, n:], system[n:, :n] = F, F.T
        right = torch.cat([self.k(self.X, Z), monomials(Z, self.trend).T])
        return right, torch.linalg.solve(system, right)

    def mean(self, Z):
        return self._solve(Z)[1][: len(self.X)].T @ self.y

    def covariance(self, A, B):
        return self.k(A, B) - self._solve(A)[0].T @ self._solve(B)[1]

    def variance(self, Z):
        return self.covariance(Z, Z).diagonal()

    def without(self, rows):
        keep = torch.ones(len(self.X), dtype=torch.bool)
        keep[rows] = False
        return Dense(self.model, self.X[keep], self.y[keep], self.trend)

    def loo_errors(self):
        return torch.cat([y - self.without(i).mean(self.X[[i]]) for i, y in enumerate(self.y)])
