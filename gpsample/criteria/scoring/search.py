"""The greedy search for a criterion's best candidates."""

import math
from functools import partial

import torch
from torch import Tensor

from gpsample._support.memory import halving, kept_entries
from gpsample.criteria.scoring.candidates import Candidates
from gpsample.criteria.scoring.plan import SAME, Plan, Scorable, distance_to_samples, with_believed
from gpsample.criteria.scoring.pruning import contenders
from gpsample.errors import ExhaustedError


@torch.no_grad()
def best_rows(
    criterion: Scorable, candidates: Candidates, q: int, allowed: Tensor | None = None
) -> list[int]:
    """`q` of the `allowed` rows, each the best once those before it are pending."""
    if criterion.reference is not None or candidates.reference is None:
        candidates.refer_to(criterion.reference_points)
    processes = criterion.believed
    if candidates.shared and (q > 1 or processes is not criterion.observed):
        candidates = candidates.fork(criterion.observed)
    picks: list[int] = []
    while True:
        plan = Plan.of(criterion, processes, candidates)
        row = _best(criterion, plan, candidates, allowed)
        if row is None:
            raise ExhaustedError(
                f"asked for {q} points, but only {len(picks)} of the {len(candidates)} "
                "candidates are not yet sampled or pending"
            )
        picks.append(row)
        if len(picks) == q:
            return picks
        pick = candidates.X[row : row + 1].to(plan.clearance.device)
        processes = with_believed(processes, candidates.space.encode(pick))


def _best(
    criterion: Scorable, plan: Plan, candidates: Candidates, allowed: Tensor | None
) -> int | None:
    """Among the contenders alone, if bounds tell them and no kept matrices make scoring cheap."""
    width, device = criterion.matrix_width(plan.processes), plan.clearance.device
    is_kept = candidates.remember and len(candidates) * width <= kept_entries(device)
    rows = None
    if criterion.rises_with_variance and not criterion.joint and not is_kept:
        rows = contenders(plan, candidates, allowed)
    if rows is not None:
        candidates = Candidates(candidates.X[rows], candidates.space, remember=False)
        allowed = None if allowed is None else allowed[rows.to(allowed.device)]
    chunk_rows = candidates.preferred_rows(width, plan.processes[0])
    row = halving(partial(_best_row, plan, candidates, allowed), chunk_rows)
    return row if rows is None or row is None else int(rows[row])


def _best_row(plan: Plan, candidates: Candidates, allowed: Tensor | None, rows: int) -> int | None:
    """The best unsampled row. The host waits for the device once, after the last chunk."""
    best = plan.clearance.new_tensor([-math.inf, -1.0, 0.0])  # score, distance, row
    allowed = None if allowed is None else allowed.to(best.device)
    for start, chunk in candidates.chunks(plan.processes, rows):
        value, distance = plan.evaluate(chunk), distance_to_samples(chunk)
        if allowed is not None:
            distance = distance.where(allowed[start : start + rows], -1)
        value = plan.eligible(value, distance)
        top = value.max()
        farthest, index = distance.where(value == top, -1).max(0)
        ahead = (top > best[0]) | ((top == best[0]) & (farthest > best[1]))
        best_of_chunk = torch.stack([top, farthest, (index + start).to(top)])
        best.copy_(best_of_chunk.where(ahead, best))
    _, distance, index = best.tolist()
    return int(index) if distance >= SAME else _any_unused(plan, candidates, allowed)


def _any_unused(plan: Plan, candidates: Candidates, allowed: Tensor | None) -> int | None:
    """When every row is all but a sample, the first that is not exactly one."""
    used = {tuple(row) for process in plan.processes for row in process.X.tolist()}
    rows = candidates.space.encode(candidates.X.to(plan.clearance.device)).tolist()
    free = [True] * len(rows) if allowed is None else allowed.tolist()
    return next((i for i, row in enumerate(rows) if free[i] and tuple(row) not in used), None)
