"""Scores and picks for a batch of problems, all at once."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from gpsample.criteria.scoring.candidates import Candidates
from gpsample.criteria.scoring.plan import SAME, Plan, Scorable, distance_to_samples
from gpsample.errors import ExhaustedError
from gpsample.gp.engine.stack import Stack, StackSites, by_columns
from gpsample.gp.kriging.batches.model import rows_for
from gpsample.space.space import Space


@torch.no_grad()
def best_rows_of_each(criterion: Scorable, X: Tensor, q: int) -> Tensor:
    """What `best_rows` is for one problem: from `N x d` or `b x N x d` points to `b x q`."""
    picks = []
    stacks: Sequence[Any] = criterion.believed
    points, device = criterion.reference_points, stacks[0].X.device
    reference = Candidates(points, criterion.space, points, remember=False)
    whole = X.expand(len(stacks[0].X), -1, -1)
    while True:
        picks.append(_best(Plan.of(criterion, stacks, reference), stacks, X, criterion.space))
        if len(picks) == q:
            break
        rows = picks[-1][:, :1, None].long().to(X.device)
        U = criterion.space.encode(whole.take_along_dim(rows, dim=1).to(device))[:, 0]
        stacks = [stack.append(U) for stack in stacks]
    rows, distances = torch.stack(picks, dim=1).unbind(-1)
    for i, count in (distances < SAME).nonzero()[:1].tolist():
        raise ExhaustedError(
            f"asked for {q} points, but in problem {i} only {count} of the {X.shape[-2]} "
            "candidates are not yet sampled or pending"
        )
    return rows.long().to(X.device)


def _best(plan: Plan, stacks: Sequence[Stack], X: Tensor, space: Space) -> Tensor:
    """Each problem's best row and its distance from the samples, `b x 2`."""
    rows, device = rows_for(stacks), plan.clearance.device
    starts = iter(range(0, X.shape[-2], rows))

    def winners(chunk: Tensor) -> Tensor:
        sites = plan.sites(space.encode(chunk.to(device)))
        distance = distance_to_samples(sites)
        index = torch.arange(chunk.shape[-2], device=device) + next(starts)
        value = plan.eligible(plan.evaluate(sites), distance)
        return _first(torch.stack([value, index.to(value).expand_as(value), distance], dim=-1))

    return _first(by_columns(winners, X, rows))[:, 0, 1:]


def _first(entries: Tensor) -> Tensor:
    """Of `b x N` scores, rows and distances, the best for each problem, `b x 1 x 3`."""
    value, _, distance = entries.unbind(-1)
    tied = distance.where(value == value.amax(1, keepdim=True), -math.inf)
    return entries.take_along_dim(tied.argmax(1)[:, None, None], dim=1)


def surprise_of_each(now: Stack, before: Stack, space: Space, earlier_space: Space) -> Tensor:
    """As `situation.surprise`, of each problem's last sample, `b x 1`."""
    last = len(now) - 1 - now.used.flip(1).int().argmax(1, keepdim=True)
    newest = space.decode(now.X.take_along_dim(last[..., None], dim=1))
    sites, (offset, scale, _) = StackSites(before, earlier_space.encode(newest)), before.prior
    y = now.prior.offset + now.prior.scale * now.y.take_along_dim(last, dim=1)
    ratio = ((y - offset) / scale - sites.mean) / before.loo_errors[sites.nearest]
    return ratio.square().nan_to_num(nan=1.0)
