"""The search for one kernel family's hyperparameters, over starts and responses at once."""

import numpy as np
import torch

from gpsample._memory import chunk_entries
from gpsample.kriging.family import Family
from gpsample.kriging.likelihood import Likelihood, Targets, likelihood
from gpsample.kriging.optimise import minimise

_LENGTH_SHIFTS = (-3.5, -2.5, -1.7, -0.9, 0.0, 0.9)  # from the prior's centre, in logs
_NOISY_START = np.log(0.03)
_SEARCH_ROWS = 200  # starts are compared on about this many rows, or ten for each input


class Search:
    """Minimises minus the log posterior density of `family` on each response of `data`."""

    def __init__(self, family: Family, data: Targets) -> None:
        self.family, self.data = family, data
        table = np.array([*family.parameters, *data.parameters], dtype=float).reshape(-1, 5)
        self.centre, self.spread, self.low, self.high, self.is_length = table.T

    def evaluate(self, x: np.ndarray, problems: np.ndarray, *, derive: bool) -> Likelihood:
        """The likelihood at `b x p` parameters, in as few batches as memory allows."""
        X = self.data.X
        size = max(1, chunk_entries(X.device) // (4 * len(X) ** 2))
        batches = zip(
            torch.from_numpy(x).to(X.device).split(size),
            torch.from_numpy(problems).to(X.device).split(size),
            strict=True,
        )
        parts = [likelihood(self.family, t, self.data.take(i), derive=derive) for t, i in batches]
        fields = zip(*parts, strict=True)
        return Likelihood(*(None if f[0] is None else torch.cat(f).cpu() for f in fields))  # type: ignore[arg-type]

    def objective(
        self, x: np.ndarray, problems: np.ndarray, *, derive: bool = True
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Its value, gradient and curvature; without `derive`, only the value is complete."""
        result = self.evaluate(x, problems, derive=derive)
        z, p = (x - self.centre) / self.spread, len(self.family.parameters)
        penalty, slope = self.family.penalty(x[:, :p])
        value, gradient = result.value.numpy() + (z**2).sum(1) / 2 + penalty, z / self.spread
        gradient[:, :p] += slope
        if result.gradient is not None:
            gradient += result.gradient.nan_to_num(0, 0, 0).numpy()
        if result.curvature is None:
            return value, gradient, None
        curvature = result.curvature.nan_to_num(0, 0, 0).numpy()
        return value, gradient, curvature + np.diag(self.spread**-2.0)

    def polish(self, starts: np.ndarray, tolerance: float = 0.02) -> tuple[np.ndarray, np.ndarray]:
        """Each response's best optimum (`b x p`) and value (`b`) from `b x s x p` starts."""
        b, s, p = starts.shape
        problems = np.arange(b).repeat(s)
        x, value = minimise(
            lambda x, live: self.objective(x, problems[live]),
            starts.reshape(b * s, p),
            self.low,
            self.high,
            tolerance=tolerance,
            iterations=60,
        )
        best = value.reshape(b, s).argmin(1) + s * np.arange(b)
        return x[best], value[best]

    def starts(self) -> np.ndarray:
        """Promising starts, `b x s x p`, found with no earlier fit to go by."""
        (b, n), p = self.data.y.shape, len(self.centre)
        size = max(_SEARCH_ROWS, 10 * self.data.X.shape[1], n // 4)
        if n > 1.5 * size and (self.data.used is None or self.data.used.sum(1).min() > n / 2):
            rows = torch.from_numpy(np.random.default_rng(0).permutation(n)[:size])
            coarse = Search(self.family, self.data.take(slice(None), rows.to(self.data.X.device)))
            found = coarse.polish(coarse.starts(), tolerance=0.5)[0][:, None]
            # A subset can mistake fine structure for noise, so short lengths get another look.
            clean = found.copy()
            if self.data.estimate_noise:
                clean[..., -1] = self.centre[-1]
            shorter = [clean - shift * self.is_length for shift in (1.0, 2.0)]
            return self._best(np.concatenate([found, *shorter], axis=1))
        grid = self.centre + np.outer(_LENGTH_SHIFTS, self.is_length)
        starts = [self._best(np.broadcast_to(grid, (b, len(grid), p)))]
        grid = grid[2:].copy()
        if self.data.estimate_noise:
            grid[:, -1] = _NOISY_START
            starts.append(self._best(np.broadcast_to(grid, (b, len(grid), p))))
        else:
            starts.append(starts[0] + self.is_length)
        return np.concatenate(starts, axis=1)

    def _best(self, trials: np.ndarray) -> np.ndarray:
        """The best of `b x s x p` trials for each response, `b x 1 x p`."""
        b, s, p = trials.shape
        trials = trials.clip(self.low, self.high)
        value = self.objective(trials.reshape(b * s, p), np.arange(b).repeat(s), derive=False)[0]
        return trials[np.arange(b), value.reshape(b, s).argmin(1)][:, None]
