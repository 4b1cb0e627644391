"""What must hold of every criterion."""

import pickle
from functools import partial

import pytest
import torch
from botorch.optim import optimize_acqf, optimize_acqf_discrete

from gpsample import Kriging, Study, cross_validate
from gpsample._support import memory
from gpsample.criteria import MEPE, Balanced, registry
from gpsample.errors import ExhaustedError, InputError
from gpsample.gp.kernels.catalogue import flexible
from tests.support import box, close, kriging, rough, single_task, uniform, wavy

BY_NAME = registry.BY_NAME | {"balanced": partial(Balanced, exploitation="ace")}
BOUNDS = box(2, 100, 107)
QUICK = {"kernel": "matern32", "candidates": 256, "initial": 8}


@pytest.fixture(params=BY_NAME)
def kind(request):
    return BY_NAME[request.param]


@pytest.fixture(scope="module", params=["kriging", "single_task"])
def model(request):
    U = uniform(14, 2)
    X, y = 100 + 7 * U, 1e-3 * wavy(U)
    if request.param == "kriging":
        return Kriging(X, y, bounds=BOUNDS, kernel="matern52")
    return single_task(X, y, BOUNDS)


SAMPLES = 100 + 7 * uniform(14, 2)
POINTS = 100 + 7 * uniform(300, 2, 1)


def test_values_and_gradients_are_finite_even_at_samples(kind, model):
    X = torch.cat([SAMPLES, POINTS[:20], BOUNDS])[:, None].requires_grad_()
    criterion = kind(model, X_pending=POINTS[:2])
    value = criterion(X)
    (gradient,) = torch.autograd.grad(value.sum(), X)
    assert value.isfinite().all() and gradient.isfinite().all() and gradient.any()
    assert criterion.score(X[:, 0]).isfinite().all()


def test_forward_is_well_scaled_and_ranks_as_the_score_does(kind, model):
    criterion = kind(model)
    value = criterion(POINTS[:, None])
    assert (criterion.score(POINTS)[value.argsort()].diff() >= -1e-12).all()
    assert 0.05 < value.max() - value.min() < 100
    assert criterion.select(POINTS) == value.argmax()


def test_it_pickles_after_use(kind):
    model = Kriging(SAMPLES, wavy(uniform(14, 2)), bounds=BOUNDS, kernel="matern52")
    criterion = kind(model, X_pending=POINTS[:2])
    value = criterion(POINTS[:20, None])
    close(pickle.loads(pickle.dumps(criterion))(POINTS[:20, None]), value)


def test_rows_are_scored_independently(kind, model):
    criterion = kind(model)
    close(criterion.score(POINTS[5:8]), criterion.score(POINTS)[5:8])
    close(criterion(POINTS[5:6]), criterion(POINTS[:, None])[5:6])


def test_no_sampled_pending_or_repeated_point_is_picked(kind, model):
    X = torch.cat([SAMPLES, POINTS[:6], POINTS[:6]])
    criterion = kind(model, X_pending=POINTS[:2])
    assert sorted(X[criterion.select(X, 4)].tolist()) == sorted(POINTS[2:6].tolist())
    with pytest.raises(ExhaustedError, match="only 4 of the 26"):
        criterion.select(X, 5)


def test_a_batch_is_spread_and_is_a_series_of_pending_picks(kind, model):
    criterion = kind(model)
    batch = POINTS[criterion.select(POINTS, 4)]
    assert torch.pdist(batch).mean() > 0.7
    criterion.set_X_pending(batch[:3])
    assert torch.equal(POINTS[criterion.select(POINTS)], batch[3:])
    criterion.set_X_pending(None)
    assert torch.equal(POINTS[criterion.select(POINTS)], batch[:1])


@pytest.mark.filterwarnings(
    "ignore:Optimization failed", "ignore::botorch.exceptions.BotorchWarning"
)
def test_botorchs_optimisers(kind, model):
    torch.manual_seed(0)
    criterion = kind(model)
    options = {"num_restarts": 2, "raw_samples": 128, "options": {"maxiter": 8, "maxls": 5}}
    options["retry_on_optimization_warning"] = False
    _, value = optimize_acqf(criterion, BOUNDS, q=1, **options)
    assert value >= criterion(POINTS[:, None]).quantile(0.9)
    batch, _ = optimize_acqf(criterion, BOUNDS, q=4, sequential=True, **options)
    assert torch.pdist(batch).min() > 0.05 and torch.pdist(batch).mean() > 0.7
    chosen, _ = optimize_acqf_discrete(criterion, q=3, choices=torch.cat([SAMPLES, POINTS]))
    assert torch.equal(chosen, POINTS[criterion.select(POINTS, 3)])


def test_picks_are_the_same_for_a_seed_and_in_any_units(kind):
    def picks(low, width, f):
        study = Study([(low, low + width)] * 2, criterion=kind, **QUICK)
        return (study.run(lambda X: f((X - low) / width), 14, vectorized=True).X - low) / width

    plain = picks(0, 1, rough)
    assert torch.equal(plain, picks(0, 1, rough))
    close(picks(500, 30, lambda U: 1e-9 * rough(U)), plain)
    close(picks(-1e-6, 1e-5, lambda U: 1e12 * rough(U)), plain)
    close(picks(0, 1, lambda U: 1e6 + rough(U)), plain)


@pytest.mark.parametrize("d", [1, 10])
def test_few_and_many_inputs(kind, d):
    study = Study([(0, 1)] * d, criterion=kind, **QUICK).run(wavy, 14, batch=2, vectorized=True)
    assert len(study.X.unique(dim=0)) == 14


def test_a_constant_response_is_sampled_evenly(kind):
    study = Study([(0, 1)] * 2, criterion=kind, **QUICK).run(lambda x: 3.0, 20)
    assert torch.cdist(uniform(500, 2), study.X).amin(1).max() < 0.3
    close(study.predict(uniform(5, 2))[0], torch.full((5, 1), 3.0))


def test_the_whole_loop_stays_on_its_device(kind, device):
    def f(X):
        Y = torch.stack([wavy(X), rough(X)], dim=1)
        return Y.where(X[:, :1] < 0.85, torch.nan)

    kernel = "auto" if kind is BY_NAME["auto"] else "matern52"
    study = Study(box(2).to(device), criterion=kind, candidates=128, initial=8, kernel=kernel)
    model, X = study.run(f, 17, batch=3, vectorized=True).model, uniform(20, 2).to(device)
    criterion = kind(model, X_pending=X[:1])
    results = [study.X, *study.predict(X), criterion(X[:, None]), criterion.score(X)]
    results += [criterion.select(X, 2), *cross_validate(model, 3)]
    assert all(r.device == device and r.isfinite().all() for r in results)


def test_chunks_and_the_memory_budget_do_not_change_picks(kind, monkeypatch):
    model, X = kriging(20, 3), uniform(1500, 3, 1)
    expected = kind(model).select(X, 4)
    monkeypatch.setattr(memory, "_CPU_CHUNK", 1)
    monkeypatch.setattr(memory, "_CPU_KEPT", 30_000)
    assert torch.equal(kind(model).select(X, 4), expected)


def test_projected_picks_keep_their_coordinates_apart():
    study = Study(box(6), criterion="mipt_projected", **QUICK).run(
        wavy, 30, batch=2, vectorized=True
    )
    for n in range(8, 30):
        assert (study.X[:n] - study.X[n]).abs().min() >= 0.5 / (n + 1) - 1e-12


def test_a_study_gives_the_decreasing_schedule_its_length():
    seen = []

    class Watched(Balanced):
        def _weight(self, at):
            seen.append(super()._weight(at))
            return seen[-1]

    Study(box(2), criterion=partial(Watched, schedule="decreasing"), **QUICK).run(
        wavy, 13, vectorized=True
    )
    assert seen == [0, 0.25, 0.5, 0.75, 1]


def test_bad_arguments_are_named():
    model = kriging()
    for call, message in [
        (lambda: MEPE(model)(uniform(6, 2).view(3, 2, 2).requires_grad_()), "sequential=True"),
        (lambda: MEPE(model).score(uniform(6, 3)), r"n x 2, got \(6, 3\)"),
        (lambda: MEPE(model).select(uniform(6, 2), 0), "q must be"),
        (lambda: MEPE(model, alpha=1), r"alpha must be a number in \[0, 1\)"),
        (lambda: MEPE(model, output_weights=[1, 2]), "must be 1 weights"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    with pytest.raises(TypeError, match="alhpa"):
        MEPE(model, alhpa=0.5)


@pytest.fixture(scope="module")
def flexible_model():
    U = uniform(40, 2)
    return Kriging(100 + 7 * U, (-20 * (U - 0.4).square().sum(1)).exp(), bounds=BOUNDS).fit()


def test_a_flexible_kernel_is_accepted(kind, flexible_model):
    assert flexible_model.hyperparameters[0]["kernel"] in flexible(2)
    criterion, X = kind(flexible_model, X_pending=POINTS[:1]), POINTS[:9, None].requires_grad_()
    assert torch.autograd.grad(criterion(X).sum(), X)[0].isfinite().all()
    assert len({0, *criterion.select(POINTS, 3).tolist()}) == 4
