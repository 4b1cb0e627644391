"""The search that skips what cannot win finds what scoring everything finds."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from gpsample import Kriging
from gpsample.criteria import EIGF, MEPE, MMSE, Balanced
from gpsample.criteria.registry import BY_NAME
from gpsample.criteria.scoring import pruning, search
from gpsample.gp.engine.bounds import Bounds, Neighbourhoods
from gpsample.gp.engine.mixture import sites_of
from tests.support import box, close, rough, single_task, uniform, wavy

BOUNDED = ["mepe", "eigf", "mmse", "vigf", "guess", "ei", "sdo"]
KERNELS = ["gaussian", "matern52", "exponential", "matern32_product", "power_exponential", "auto"]


@pytest.fixture(autouse=True, scope="module")
def bounds_at_any_size():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pruning, "_costs", lambda effort, n, count: (0, 0.1 / effort.neighbours))
        patch.setattr(pruning, "_LEADERS", 4)
        patch.setattr(search, "kept_entries", lambda device: 0)
        yield


@st.composite
def models(draw):
    d, n, seed = draw(st.integers(1, 4)), draw(st.integers(30, 70)), draw(st.integers(0, 99))
    X = uniform(n, d, seed)
    if draw(st.booleans()):  # nearly singular
        X[n // 2 :] = X[: n - n // 2] + 10.0 ** -draw(st.integers(3, 7)) * uniform(1, d)
    Y = torch.stack([f(X) for f in (wavy, rough)], 1)[:, draw(st.sampled_from([[0], [1], [0, 1]]))]
    Y[0, 0] = torch.nan
    noise, trend = draw(st.sampled_from([0, "auto", 1e-2])), ["constant", "linear", "quadratic"]
    options = {"kernel": draw(st.sampled_from(KERNELS)), "trend": draw(st.sampled_from(trend))}
    return Kriging(X, Y, bounds=box(d), noise=noise, **options)


def assert_best(criterion, Z, row):
    scores = criterion.score(Z)
    assert scores[row] >= scores.max() - 1e-7 * scores.max().abs() - 1e-12


@settings(max_examples=40)
@given(models(), st.sampled_from(BOUNDED), st.integers(0, 2), st.sampled_from(pruning._EFFORTS))
def test_select_returns_a_row_of_the_largest_score(model, name, pending, effort):
    d = len(model.space)
    Z, X_pending = uniform(1500, d, 101).float(), uniform(pending, d, 102)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pruning, "_EFFORTS", [effort._replace(neighbours=effort.neighbours // 4)])
        rows = BY_NAME[name](model, X_pending).select(Z, 2)
    assert_best(BY_NAME[name](model, X_pending), Z, rows[0])
    later = BY_NAME[name](model, torch.cat([X_pending, Z[rows[:1]]]))
    assert_best(later, Z[torch.arange(1500) != rows[0]], rows[1] - int(rows[1] > rows[0]))


@given(models(), st.booleans())
def test_the_bounds_hold_at_every_point(model, by_kernel):
    process, U = model.processes[0], 1.2 * uniform(700, len(model.space), 5) - 0.1
    near = [Neighbourhoods(member, 8) for member in process.members]
    bounds, exact = Bounds(process, U, near, by_kernel=by_kernel), sites_of(process, U)
    assert (bounds.variance >= exact.variance * (1 - 1e-9)).all()
    close(bounds.distance, exact.distance)
    high, bounds.side = bounds.mean, -1
    rounding = 1e-14 * max(member.alpha.abs().sum() for member in process.members) + 1e-12
    assert ((bounds.mean - rounding <= exact.mean) & (exact.mean <= high + rounding)).all()


@pytest.mark.parametrize("kind", [MEPE, EIGF, MMSE, lambda m: Balanced(m, exploitation="eigf")])
@pytest.mark.parametrize("is_ours", [True, False])
def test_few_candidates_are_solved_for(kind, is_ours, monkeypatch):
    X, Z, counts = uniform(150, 3), uniform(5000, 3, 1), []
    model = Kriging(X, rough(X), kernel="matern52") if is_ours else single_task(X, rough(X), box(3))
    best_row = search._best_row

    def counting(plan, candidates, *rest):
        counts.append(len(candidates))
        return best_row(plan, candidates, *rest)

    monkeypatch.setattr(search, "_best_row", counting)
    assert_best(kind(model), Z, kind(model).select(Z)[0])
    assert counts[0] < 250


def test_samples_among_the_candidates_are_never_picked():
    X = uniform(200, 2)
    model, Z = Kriging(X, rough(X), kernel="matern32"), torch.cat([X, uniform(1, 2, 1), X])
    assert MEPE(model, alpha=0.99).select(Z).tolist() == [200]


@pytest.mark.parametrize("kind", [torch.Tensor.clone, torch.Tensor.numpy])
def test_a_single_precision_pool_is_never_copied_whole(kind):
    X, Z, largest = uniform(20, 2), kind(uniform(600_000, 2, 1).float()), []

    class Watching(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            result = function(*args, **kwargs or {})
            if getattr(result, "dtype", None) == torch.float64 and result.shape[1:] == (2,):
                largest.append(len(result))
            return result

    criterion = MMSE(Kriging(X, wavy(X), kernel="matern32"))
    with Watching():
        row, scores = criterion.select(Z), criterion.score(Z)
    assert max(largest) < 300_000 and row == np.argmax(scores.numpy())


def test_a_subclass_with_its_own_formula_is_scored_in_full():
    class Surest(MMSE):
        def formula(self, at):
            return lambda x: x.distance - x.variance

    X, Z = uniform(100, 2), uniform(3000, 2, 1)
    criterion = Surest(Kriging(X, rough(X), kernel="matern32"))
    assert not criterion.rises_with_variance and criterion.select(Z) == criterion.score(Z).argmax()
