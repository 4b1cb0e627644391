"""A batch of problems behaves as each of them does alone."""

import copy
import math
import pickle

import pytest
import torch
from botorch.acquisition import UpperConfidenceBound
from botorch.models import ModelListGP, SingleTaskGP
from botorch.models.map_saas import EnsembleMapSaasSingleTaskGP
from botorch.models.transforms import Normalize

from gpsample import Choice, Kriging, Real, Space, cross_validate
from gpsample.criteria import MEPE, MMSE, Balanced
from gpsample.criteria.registry import BY_NAME
from gpsample.errors import ExhaustedError, InputError
from tests.support import box, close, rough, uniform, wavy

SIZES, Z = [24, 13, 19], uniform(40, 2, 9)


def data(m=2):
    X = uniform(72, 2).view(3, 24, 2)
    Y = torch.stack([rough(X), 1e3 * wavy(X) + 5], -1)[..., :m] * X.new_tensor([1, 2, -3]).view(
        3, 1, 1
    )
    for i, size in enumerate(SIZES):
        X[i, size:], Y[i, size:] = math.nan, math.nan
    Y[0, 0, 0] = math.nan
    return X, Y


@pytest.fixture(scope="module")
def batch():
    return Kriging(*data(), bounds=box(2), kernel="matern32").fit()


@pytest.fixture(scope="module")
def automatic():
    """With a jump, a wrong value, a grid, noise, and a response that never varies."""
    X = uniform(150, 2).view(5, 30, 2)
    X[2] = torch.cartesian_prod(*(torch.linspace(0, 1, k) for k in (3, 10)))
    y = (3 * X[..., 0]).cos() + X[..., 1] ** 3
    y[0] += 2 * (X[0].sum(1) > 1)
    y[1, 4] += 9
    y[3] += 0.3 * uniform(30, 1, 3)[:, 0]
    y[4] = 7
    return Kriging(X, y, bounds=box(2)).fit()


@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "gaussian"},
        {"kernel": "stationary", "trend": "quadratic", "noise": 0},
        {"kernel": "matern52_product", "noise": [0.01, 4.0]},
    ],
)
def test_each_problem_agrees_with_its_own_fit(options):
    X, Y = data()
    found = Kriging(X, Y, bounds=box(2), **options).predict(Z)
    for i, n in enumerate(SIZES):
        alone = Kriging(X[i, :n], Y[i, :n], bounds=box(2), **options).predict(Z)
        for part, expected in zip(found, alone, strict=True):
            close(part[i] / expected.abs().amax(0), expected / expected.abs().amax(0), 1e-4)


def test_the_default_kernel_agrees_with_each_problems_own_fit(automatic):
    mean, std = automatic.predict(Z)
    assert automatic[1].suspects[4, 0]
    for i in range(5):
        close(mean[i], automatic[i].predict(Z)[0], 1e-5)
        close(std[i], automatic[i].predict(Z)[1], 1e-3)
        alone = Kriging(automatic.train_X[i], automatic.train_Y[i], bounds=box(2)).predict(Z)
        assert ((mean[i] - alone[0]).abs() <= 0.5 * alone[1] + 1e-4).all()


def test_options_logs_and_inert_inputs_in_a_batch():
    space = Space(
        {"kind": Choice(list("abc")), **{f"x{k}": Real(1, 9, log=True) for k in range(9)}}
    )
    X = space.sample(60).view(2, 30, -1)
    model, T = Kriging(X, X[..., 0] + X[..., 3].log() ** 2, bounds=space), space.sample(9, seed=1)
    assert model.estimates[0].comparison.inputs
    close(model.predict(T)[0][1], model[1].predict(T)[0], 1e-5)


def test_the_posterior_keeps_the_variances_of_a_small_response():
    X = uniform(24, 2).view(2, 12, 2)
    models, T = Kriging(X, 1e-8 * (4 * X).sin(), kernel="matern52"), uniform(5, 2) / 2 + 0.2
    ratio = models.posterior(T).variance.sqrt() / models.predict(T)[1]
    close(ratio, torch.ones_like(ratio), 1e-4)


def test_own_points_the_posterior_and_a_file(batch, automatic, tmp_path):
    for model in (batch, automatic):
        T = uniform(len(model) * 12, 2).view(3, len(model), 4, 2)
        posterior = model.posterior(T, observation_noise=True)
        for i in range(3):
            alone = model[i].posterior(T[:, i], observation_noise=True)
            close(posterior.mean[:, i], alone.mean, 1e-5)
            close(posterior.covariance_matrix[:, i], alone.covariance_matrix, 1e-3)
        model.save(tmp_path / "b.json")
        for same in (Kriging.load(tmp_path / "b.json"), copy.deepcopy(model)):
            close(same.predict(T[0])[0], posterior.mean[0])
    assert UpperConfidenceBound(automatic, 2.0)(T[:, :, :1]).shape == (3, 5)
    close(batch.estimated_rmse()[1], batch[1].estimated_rmse())


@pytest.mark.parametrize(("folds", "refit"), [(None, False), (4, False), (3, True)])
def test_cross_validation(batch, folds, refit):
    found = cross_validate(batch, folds, refit)
    for i, n in enumerate(SIZES):
        for part, expected in zip(found, cross_validate(batch[i], folds, refit), strict=True):
            assert part[i, n:].isnan().all() and part[i, :n].isnan().equal(expected.isnan())
            close(part[i, :n].nan_to_num(), expected.nan_to_num(), 1e-4)


def test_each_problems_own_rows_are_dealt_to_the_folds():
    X, Y = data(1)
    Y[1, 3:5] = math.nan
    model = Kriging(X, Y, bounds=box(2), kernel="matern32")
    for refit in (False, True):
        errors = cross_validate(model, 3, refit).error[1]
        close(errors[errors.isfinite()], cross_validate(model[1], 3, refit).error[:, 0], 1e-4)


def test_a_criterion_on_a_batch_pickles(batch):
    close(pickle.loads(pickle.dumps(MEPE(batch))).score(Z), MEPE(batch).score(Z))


def test_conditioning_holds_the_hyperparameters_and_takes_gaps(batch):
    X, Y = uniform(6, 2, 4).view(3, 2, 2), uniform(6, 2, 5).view(3, 2, 2)
    Y[1, 1] = math.nan
    grown = batch.condition_on_observations(X, Y)
    for i, q in enumerate([2, 1, 2]):
        alone = batch[i].condition_on_observations(X[i, :q], Y[i, :q])
        close(grown.predict(Z)[0][i], alone.predict(Z)[0], 1e-6)
        scores = MEPE(grown, previous=MEPE(batch)).score(Z)
    assert scores.shape == (3, 40) and batch.train_X.shape[1] == 24


def test_mepe_follows_each_problems_own_last_error():
    before = Kriging(*data(1), bounds=box(2), kernel="matern32")
    X = uniform(3, 2, 4)[:, None]
    after = before.condition_on_observations(
        X, before.predict(X)[0] + X.new_tensor([0, 0.2, 9]).view(3, 1, 1)
    )
    scores = MEPE(after, previous=MEPE(before)).score(Z)
    for i in range(3):
        close(scores[i], MEPE(after[i], previous=MEPE(before[i])).score(Z), 1e-5)


@pytest.mark.parametrize("name", [*BY_NAME, "balanced"])
def test_every_criterion_scores_and_selects_for_each_problem(batch, name):
    kind = BY_NAME.get(name) or (lambda *a, **k: Balanced(*a, exploitation="tead", **k))
    pending, options = uniform(3, 2, 7)[:, None], {"reference": uniform(64, 2, 8)}
    criterion = kind(batch, pending, **options)
    scores, rows, values = criterion.score(Z), criterion.select(Z, 2), criterion(Z[:, None, None])
    for i in range(3):
        alone = kind(batch[i], pending[i], **options)
        close(scores[i], alone.score(Z), 1e-5)
        close(values[:, i], alone(Z[:, None]), 1e-5)
        assert rows[i].equal(alone.select(Z, 2))


def test_the_default_kernels_mixtures_are_scored_as_one(automatic):
    scores, rows = MEPE(automatic).score(Z), MEPE(automatic).select(Z, 3)
    for i in range(4):
        close(scores[i], MEPE(automatic[i]).score(Z), 1e-3)
        assert rows[i].equal(MEPE(automatic[i]).select(Z, 3))


def shortened(model):
    kernel = getattr(model.covar_module, "base_kernel", model.covar_module)
    kernel.lengthscale = 0.2 + 0.1 * torch.rand_like(kernel.lengthscale)
    return model.eval()


@pytest.mark.parametrize("m", [1, 2])
@pytest.mark.parametrize("name", ["mmse", "eigf", "cv"])
def test_a_batched_single_task_gp(m, name):
    X = 10 * uniform(36, 2).view(3, 12, 2)
    Y = torch.stack([wavy(X / 10), rough(X / 10)], -1)[..., :m]

    def built(X, Y):
        return shortened(SingleTaskGP(X, Y, input_transform=Normalize(2, bounds=box(2, high=10))))

    model = built(X, Y)
    criterion = BY_NAME[name](model)
    for i in range(3):
        alone = built(X[i], Y[i])
        alone.covar_module.lengthscale = model.covar_module.lengthscale[i]
        close(criterion.score(10 * Z)[i], BY_NAME[name](alone).score(10 * Z), 1e-6)
        assert criterion.select(10 * Z, 2)[i].equal(BY_NAME[name](alone).select(10 * Z, 2))


def test_an_ensembles_score_is_the_mean_of_its_members():
    X = uniform(15, 2)
    model = shortened(EnsembleMapSaasSingleTaskGP(X, wavy(X)[:, None], num_taus=3))
    expected = model.posterior(Z).variance.mean(0)[:, 0].detach()
    close(MMSE(model).score(Z), expected, 1e-6)
    assert MMSE(model).select(Z).item() == expected.argmax()
    assert MMSE(ModelListGP(model, model), output_weights=[1, 0]).select(Z) == expected.argmax()


def test_bad_batches_are_refused_with_the_cause(batch):
    X, Y = data()
    for arguments, options, cause in [
        ((X, Y[:2]), {}, "3 x 24 x m"),
        ((X, Y * torch.tensor([1, math.nan])), {}, "output 1 in problem 0"),
        ((X, Y.nan_to_num()), {}, "finite"),
        ((X, Y), {"noise": [1, 2, 3, 4]}, "broadcast"),
        ((X, Y), {"outputs": ["a", "b"]}, "no outputs"),
    ]:
        with pytest.raises(InputError, match=cause):
            Kriging(*arguments, **options)
    with pytest.raises(InputError, match="one problem at a time"):
        batch[:2]
    with pytest.raises(InputError, match="3 x N x d"):
        batch.predict(Z.view(2, 20, 2))
    with pytest.raises(ExhaustedError, match="problem 1 only 1"):
        MMSE(batch).select(X[1, :2].where(torch.tensor([[True], [False]]), 0.5), 2)
