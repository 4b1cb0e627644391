"""Which samples count as each other's neighbours."""

import math

import torch
from scipy.spatial import Delaunay, QhullError
from torch import Tensor

from gpsample.gp.engine.geometry import distances
from gpsample.gp.engine.mixture import AnySites, Posterior


def delaunay(X: Tensor) -> Tensor | None:
    """The edges of the triangulation, `k x 2`; None if it is too costly or degenerate."""
    if X.shape[1] == 1:
        order = X[:, 0].argsort()
        return torch.stack([order[:-1], order[1:]], dim=1)
    if X.shape[1] > 3:
        return None
    try:
        corners = torch.from_numpy(Delaunay(X.cpu().numpy()).simplices).long().to(X.device)
    except QhullError:
        return None
    return torch.cat([corners[:, [a, b]] for a in range(X.shape[1] + 1) for b in range(a)])


def witnessed(X: Tensor, reference: AnySites) -> Tensor:
    """Delaunay edges, `k x 2`: the two nearest samples of each reference point and each sample."""
    if len(X) < 2:
        return X.new_zeros(0, 2, dtype=torch.long)
    gaps = (reference.distances, distances(X, X))
    return torch.cat([torch.stack(_two_smallest(g)[1::2], dim=1) for g in gaps])


def _two_smallest(values: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Along the last dimension: the least value and its index, then the next and its index."""
    first, where = values.min(-1)
    return first, where, *values.scatter(-1, where[..., None], math.inf).min(-1)


def surrounding(process: Posterior, nearby: int) -> Tensor:
    """For each of `n` samples, `2 d` of its `nearby` nearest that surround it evenly: `n x 2d`.

    A set depends only on those nearest, so most are taken over from the last call.
    """
    X, memo = process.X, process.root.memo
    gaps = distances(X, X).fill_diagonal_(math.inf)
    near = gaps.topk(nearby, largest=False).indices
    members, stale = near[:, : 2 * X.shape[1]].clone(), torch.ones_like(near[:, 0]).bool()
    if last := memo.get(("surrounding", nearby)):
        n = min(len(X), len(last[0]))
        moved = stale.clone()
        moved[:n] = (last[0][:n] != X[:n]).any(1)
        stale[:n] = moved[:n] | (moved[near[:n]] | (last[1][:n] != near[:n])).any(1)
        members[:n] = last[2][:n]
    rows = stale.nonzero()[:, 0]
    members[rows] = _swapped_in(gaps, rows, near[rows], X.shape[1])
    memo["surrounding", nearby] = X, near, members
    return members


def _swapped_in(gaps: Tensor, rows: Tensor, near: Tensor, d: int) -> Tensor:
    """The neighbours of the samples `rows`, from their `near` ones in order of distance.

    Each set starts as the nearest. Each of the rest is then offered once, and takes the place
    that most raises the set's quality, if any does.
    """
    members = near[:, : 2 * d].clone()
    between, reach = gaps[members[:, :, None], members[:, None]], gaps[rows[:, None], members]
    quality = _quality(between.amin(2).sum(1), reach.sum(1), reach.amax(1), d)
    for new in near[:, 2 * d :].T:
        to_new, own = gaps[new[:, None], members], gaps[rows, new][:, None]
        # Each member's nearest fellow once `new` replaces member r, summed, for every r at once.
        first, fellow, second, _ = _two_smallest(between)
        kept = first.minimum(to_new)
        apart = kept.sum(1, keepdim=True) - kept
        apart.scatter_add_(1, fellow, second.minimum(to_new) - kept)
        least, closest, runner_up, _ = _two_smallest(to_new)
        apart += least[:, None].expand_as(apart).scatter(1, closest[:, None], runner_up[:, None])
        best, slot = _quality(apart, reach.sum(1, keepdim=True) - reach + own, own, d).max(1)
        i = (best > quality).nonzero()[:, 0]
        r = slot[i]
        members[i, r], reach[i, r], quality[i] = new[i], own[i, 0], best[i]
        between[i, r, :] = between[i, :, r] = gaps[new[i, None], members[i]]
    return members


def _quality(apart: Tensor, reach: Tensor, farthest: Tensor, d: int) -> Tensor:
    """The cross-polytope ratio over the cohesion, from sums over a set's `2 d` members.

    `apart` sums their distances to their nearest fellows, and `reach` those to the centre.
    """
    adhesion, cohesion = apart / (2 * d), reach / (2 * d)
    if d > 1:
        return adhesion / (math.sqrt(2) * cohesion**2)
    squares = farthest**2 + (reach - farthest) ** 2
    lopsided = (2 * squares - adhesion**2).clamp_min(0).sqrt()  # |o_1 + o_2|
    return (1 - lopsided / (reach + adhesion)) / cohesion
