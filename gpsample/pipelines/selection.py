"""`select`."""

import torch
from torch import Tensor

from gpsample._support import limits
from gpsample._support.checks import Table, require_count
from gpsample._support.tensors import Device, as_rows
from gpsample.errors import InputError
from gpsample.gp.kriging.observations import as_responses
from gpsample.study import Study


def select(
    X: Table,
    n: int,
    Y: Table | None = None,
    *,
    kernel: str | None = None,
    seed: int = 0,
    device: Device = None,
) -> Tensor:
    """The indices of the `n` most informative rows of a table, in the order picked.

    Without `Y`, the rows cover the others evenly, as they are distributed. With `Y`, they are
    those that a study would simulate, so they gather where the response is hard to
    predict. Equal rows are picked once at most. The cost grows as `n^3`, and hardly with `N`.

    Args:
        X: Inputs, `N x d`.
        Y: Responses, `N` or `N x m`. Rows without a finite one are passed over.
        kernel: The study's. The default assumes little smoothness, so the rows suit any learner;
            `"auto"` suits a `Kriging` best.
        device: As for `Study`.

    Example:
        >>> rows = select(torch.rand(1000, 3), 20)
        >>> subset = torch.utils.data.Subset(range(1000), rows.tolist())
    """
    pool = as_rows(X, "X", device=None if isinstance(X, Tensor) else device).detach()
    limits.require_at_most(require_count(n, "n"), limits.RUNS, "rows to select")
    usable = torch.arange(len(pool), device=pool.device)
    if Y is None:  # a constant response leaves only the geometry
        responses = pool.new_zeros(len(pool), 1)
    else:
        responses = as_responses(Y, len(pool), None, pool.device, "Y")
        usable = responses.isfinite().any(1).nonzero()[:, 0]
        pool, responses = pool[usable], responses[usable]
    if n > len(pool):
        raise InputError(f"n must be at most the {len(pool)} usable rows, got {n}")
    study = Study(
        pool=pool,
        kernel=kernel or ("matern52" if Y is None else "exponential"),
        initial=2 if Y is None else None,
        candidates=max(4096, n),
        refit=0.25,
        seed=seed,
        device=device or (pool.device if isinstance(X, Tensor) else None),
    )
    picks: list[int] = []
    first = pool[:, 0].contiguous()
    while len(picks) < n:
        points = study.ask(min(n - len(picks), 1 + len(picks) // 32))
        for x in points.to(pool.device):
            alike = (first == x[0]).nonzero()[:, 0]
            picks.append(int(alike[(pool[alike] == x).all(1)][0]))
        study.tell(points, responses[picks[-len(points) :]])
    return usable[picks]
