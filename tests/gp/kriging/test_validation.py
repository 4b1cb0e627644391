import pytest
import torch
from botorch.cross_validation import loo_cv
from botorch.models import ModelListGP, SingleTaskGP
from botorch.models.transforms import Log

from gpsample import Kriging, cross_validate
from gpsample.errors import InputError
from tests.support import Dense, box, close, kriging, rough, single_task, uniform

GROUPS = list("aabbbccccccdaebbccddeeeefa")


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("trend", ["constant", "quadratic"])
@pytest.mark.parametrize(
    ("folds", "labels"), [(None, range(26)), (4, [i % 4 for i in range(26)]), (GROUPS, GROUPS)]
)
def test_every_form_matches_brute_force(folds, labels, trend, noise):
    model = kriging(26, 2, trend=trend, noise=noise)
    result = cross_validate(model, folds)
    for label in set(labels):
        rows = [i for i, other in enumerate(labels) if other == label]
        rest = Dense(model, trend=trend).without(rows)
        close(result.mean[rows, 0], rest.mean(model.train_X[rows]))
        close(result.std[rows, 0] ** 2, rest.variance(model.train_X[rows]) + noise)
    close(result.error, model.train_Y - result.mean)


@pytest.mark.parametrize("noise", [0, 0.1, "auto"])
def test_refitted_folds_match_separate_fits(noise):
    X = uniform(45, 2)
    Y = torch.stack([(6 * X).sin().sum(1), (X - 0.4).norm(dim=1)], dim=1)
    options = {"bounds": box(2), "kernel": "matern32", "noise": noise}
    result = cross_validate(Kriging(X, Y, **options), 3, refit=True)
    for fold in range(3):
        held = torch.arange(45) % 3 == fold
        alone = Kriging(X[~held], Y[~held], **options).posterior(X[held], observation_noise=True)
        close(result.mean[held], alone.mean, 5e-3)
        close(result.std[held], alone.variance.sqrt(), 0.1)


@pytest.mark.parametrize("fixed_noise", [False, True])
def test_a_single_task_gp_matches_botorchs_leave_one_out(fixed_noise):
    U = uniform(20, 2)
    Y = torch.stack([50 + 9 * rough(U), -rough(1 - U)], dim=1)
    parts = [
        single_task(100 + 7 * U, y, box(2, 100, 107), 0.1 + U[:, :1] if fixed_noise else None)
        for y in Y.T
    ]
    both = single_task(
        100 + 7 * U, Y, box(2, 100, 107), 0.1 + U[:, [0, 0]] if fixed_noise else None
    )
    for model in (both, ModelListGP(*parts)):
        result = cross_validate(model)
        for j, part in enumerate(parts):
            expected = loo_cv(part, untransform=True).posterior
            close(result.mean[:, j], expected.mean.flatten(), 1e-7)
            close(result.std[:, j] ** 2, expected.variance.flatten(), 1e-7)


def test_a_single_task_gp_can_be_refitted_and_is_left_alone():
    X = 100 + 7 * uniform(30, 1)
    model = single_task(X, (X / 2).sin(), box(1, 100, 107))
    length = model.covar_module.lengthscale.item()
    assert 0 < cross_validate(model, 3, refit=True).error.abs().max() < 0.1
    assert model.covar_module.lengthscale.item() == length
    assert not model.training


@pytest.mark.filterwarnings("ignore:Data")
def test_bad_folds_and_models_are_named():
    model, X = kriging(9, 2, trend="quadratic"), uniform(5, 1)
    for folds, message in [
        (1, "from 2 to the 9"),
        ([0, 1], "9 labels"),
        ([0] * 9, "two or more"),
        (2, "too few rows"),
    ]:
        with pytest.raises(InputError, match=message):
            cross_validate(model, folds)
    with pytest.raises(InputError, match="got Log"):
        cross_validate(SingleTaskGP(X, X + 1, outcome_transform=Log()))
    with pytest.raises(InputError, match="expected an exact GP"):
        cross_validate("model")
