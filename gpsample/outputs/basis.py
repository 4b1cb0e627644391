"""Many columns as a few principal components, and what those leave out."""

import math

import torch
from torch import Tensor

_FAINTEST = 1e-10  # of the variance; a weaker component is left out
_FEWEST, _MOST = 8, 40  # components that may be taken, with one for every two runs in between
_FOLDS = 5
_FILLING_ROUNDS, _DONORS = 6, 60
# A coefficient is missing if its variance exceeds both of these: so many times what the basis
# leaves out, and such a share of the first component's variance.
_OPEN, _NEGLIGIBLE = 10.0, 1e-4


class Basis(torch.nn.Module):
    """`L` columns as `centre + Z @ shapes`, for `k` coefficients `Z` whose variances are `V`.

    Attributes:
        unit: Each column's scale, in which the shapes are orthogonal and have a mean square of 1.
        strengths: The variance of each coefficient among the runs.
        left_out: The variance in each column that the shapes miss in runs that they have not seen.
    """

    centre: Tensor
    unit: Tensor
    shapes: Tensor
    strengths: Tensor
    left_out: Tensor

    def __init__(self, *fields: Tensor) -> None:
        super().__init__()
        for name, value in zip(FIELDS, fields, strict=True):
            self.register_buffer(name, value)
        self.size, self.width = self.shapes.shape

    def encode(self, Y: Tensor) -> Tensor:
        """`n x k`, with NaN for a coefficient that a run's gaps leave open."""
        directions, seen = self.shapes / self.unit, Y.isfinite()
        deviations = (Y - self.centre).div_(self.unit).masked_fill_(~seen, 0)
        Z = deviations @ directions.T / self.width
        missed = min(self.strengths[-1], (self.left_out / self.unit.square()).mean())
        missed = missed + _FAINTEST * self.strengths[0]
        prior = torch.diag((missed / self.strengths).nan_to_num(1, 1))
        limit = (_NEGLIGIBLE * self.strengths[0] / missed).nan_to_num(0).clamp_min(_OPEN)
        for (i,) in (~seen.all(1)).nonzero().tolist():
            known = directions[:, seen[i]]
            doubt = torch.linalg.inv(known @ known.T / self.width + prior)  # in units of `missed`
            Z[i] = (doubt @ Z[i]).where((doubt.diagonal() < limit) & seen[i].any(), math.nan)
        return Z

    def encode_noise(self, Y: Tensor, noise: Tensor) -> Tensor:
        return noise @ (self.shapes / self.unit.square() / self.width).square().T

    def forward(self, Z: Tensor) -> Tensor:
        return (Z @ self.shapes).add_(self.centre)

    def variance(self, Z: Tensor, V: Tensor) -> Tensor:
        return (V @ self.shapes.square()).add_(self.left_out)

    def interval(self, Z: Tensor, V: Tensor, deviations: float) -> tuple[Tensor, Tensor]:
        mean, reach = self(Z), deviations * self.variance(Z, V).sqrt()
        return mean - reach, mean + reach

    def mean_variance(self, Z: Tensor, V: Tensor) -> Tensor:
        """Over `N` points, `L`."""
        return self.variance(Z, V.mean(0))

    def error_and_spread(self, Z: Tensor, V: Tensor) -> tuple[Tensor, Tensor]:
        """Over `N` points, the squares of both sides of the relative error, each `L`."""
        error, centred = self.mean_variance(Z, V), Z - Z.mean(0)
        spread = (centred.T @ centred / len(Z) @ self.shapes * self.shapes).sum(0)
        return error, spread.clamp_min(0) + error


FIELDS = ("centre", "unit", "shapes", "strengths", "left_out")


def learn(Y: Tensor, size: int | None, *, by_column: bool) -> Basis:
    """The basis of `n x L` values, NaN where missing, with `size` components if that is given.

    With `by_column`, the columns have units of their own, and each counts alike.
    """
    seen = Y.isfinite()
    lengths = seen.sum(1)
    if not (full := 2 * lengths >= lengths[lengths > 0].median()).all():
        Y, seen = Y[full], seen[full]
    counts, n = seen.sum(0), len(Y)
    deviations = Y.masked_fill(~seen, 0)
    centre = deviations.sum(0) / counts.clamp_min(1)
    deviations.sub_(centre).masked_fill_(~seen, 0)
    unit = torch.ones_like(centre)
    if by_column:
        spread = deviations.norm(dim=0) / counts.sqrt()
        unit = spread.where(spread > 1e-14 * centre.abs(), centre.abs().clamp_min(1e-100))
        deviations /= unit
    if not seen.all():
        _fill_gaps(deviations, seen)
        centre += unit * (shift := deviations.mean(0))
        deviations -= shift
    directions = _directions(deviations, size or min(max(_FEWEST, n // 2), _MOST))
    missing = (size or 1) - len(directions)
    directions = torch.nn.functional.pad(directions, (0, 0, 0, max(missing, 0)))
    strengths = (deviations @ directions.T).square().mean(0) / Y.shape[1]
    left_out = _left_out(deviations, seen, len(directions)) * unit.square()
    # Filled values pass for data, so a column is doubted as more of it is filled.
    left_out += (1 - counts / n) ** 3 / 4 * (deviations.norm(dim=0) * unit).square() / n
    # A column that one run has given, or none, is as uncertain as the values are large.
    given = centre[counts > 0]
    left_out += (counts < 2) * (centre.square() if by_column else given.square().mean())
    centre = centre.where(counts > 0, given.mean())
    return Basis(centre, unit, directions.mul_(unit * Y.shape[1] ** 0.5), strengths, left_out)


def _directions(deviations: Tensor, most: int) -> Tensor:
    """The leading right singular vectors as rows, each with its largest entry positive."""
    wide = len(deviations) < deviations.shape[1]
    gram = deviations @ deviations.T if wide else deviations.T @ deviations
    squares, vectors = (part.flip(-1) for part in torch.linalg.eigh(gram))
    count = min(most, int((squares > _FAINTEST * squares.sum()).sum()))
    rows = vectors[:, :count].T
    rows = (rows / squares[:count, None].sqrt()) @ deviations if wide else rows
    return rows * rows.gather(1, rows.abs().argmax(1, keepdim=True)).sign()


def _fill_gaps(deviations: Tensor, seen: Tensor) -> None:
    """In place: each run's from the blend of other runs that best fits the rest of it."""
    fullest = seen.sum(1).argsort(descending=True, stable=True)
    for _ in range(_FILLING_ROUNDS):
        for i in fullest[~seen.all(1)[fullest]].tolist():
            given = seen[:, ~seen[i]].sum(1)[fullest]  # of its gaps; a filled value is no guide
            others = deviations[
                fullest[(given >= given.double().quantile(0.75)) & (fullest != i)][:_DONORS]
            ]
            if not len(others):
                continue
            others = others - (middle := others.mean(0))
            known, target = others[:, seen[i]], (deviations[i] - middle)[seen[i]]
            squares, vectors = torch.linalg.eigh(known @ known.T)
            along, misfit = vectors.T @ (known @ target), target.square().sum()
            for _ in range(6):  # a ridge as large as the misfit that it leaves
                ridge = misfit + _FAINTEST * squares.sum() + 1e-300
                blend = vectors @ (along / (squares.clamp_min(0) + ridge))
                misfit = (target - blend @ known).square().sum()
            deviations[i, ~seen[i]] = (middle + blend @ others)[~seen[i]]


def _left_out(deviations: Tensor, seen: Tensor, size: int) -> Tensor:
    """The mean square by which a basis of the other folds misses each fold's runs, `L`."""
    n, total = len(deviations), torch.zeros_like(deviations[0])
    folds = torch.arange(n, device=deviations.device) % _FOLDS
    for fold in range(min(n, _FOLDS) * (n > 1)):
        others = deviations[folds != fold]
        centre = others.mean(0)
        directions, held = (
            _directions(others.sub_(centre), size),
            deviations[folds == fold] - centre,
        )
        held.addmm_(held @ directions.T, directions, alpha=-1)
        total += held.mul_(seen[folds == fold]).square_().sum(0)
    return total / seen.sum(0).clamp_min(1)
