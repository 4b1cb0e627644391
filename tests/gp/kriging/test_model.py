import copy
import subprocess
import sys

import gpytorch
import pytest
import torch
from botorch.acquisition import qLogExpectedImprovement, qNegIntegratedPosteriorVariance
from botorch.fit import fit_gpytorch_mll
from botorch.models.model import Model
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from scipy.optimize import minimize

from gpsample import Kriging
from gpsample.criteria import IMSE
from gpsample.errors import InputError
from gpsample.gp.kernels.catalogue import FAMILIES
from tests.support import Dense, box, close, kriging, rmse, rough, uniform, wavy


@pytest.mark.parametrize("noise", [0, 0.05, "auto"])
@pytest.mark.parametrize("trend", ["constant", "linear", "quadratic"])
def test_posterior_matches_the_bordered_system(trend, noise):
    model, Z = kriging(30, 3, trend=trend, noise=noise), uniform(12, 3, 1)
    dense = Dense(model, trend=trend)
    mean, std = model.predict(Z)
    close(mean[:, 0], dense.mean(Z))
    close(std[:, 0] ** 2, dense.variance(Z))
    close(model(Z).covariance_matrix, dense.covariance(Z, Z))


@pytest.mark.parametrize("kernel", FAMILIES)
def test_every_kernel_interpolates_and_generalises(kernel):
    model, Z = kriging(60, 2, wavy, kernel=kernel), uniform(200, 2, 1)
    close(model.predict(model.train_X)[0], model.train_Y, 1e-4)
    assert rmse(model, Z, wavy(Z)) < 0.2 * wavy(Z).std()


def test_the_fit_reaches_the_optimum_that_scipy_finds():
    model = kriging(40, 2, wavy)
    X, y, family = model.train_X, model.train_Y[:, 0], FAMILIES["matern32"](2)

    def objective(theta):
        K = family.matrix(torch.as_tensor(theta), X, X)
        r = y - K.inverse().sum(0) @ y / K.inverse().sum()
        prior = sum(
            ((t - p.centre) / p.spread) ** 2 for t, p in zip(theta, family.parameters, strict=True)
        )
        return float(40 * (r @ K.inverse() @ r).log() + K.logdet() + prior) / 2

    best = minimize(objective, [0.0, 0.0], method="Nelder-Mead").fun
    assert objective(model.hyperparameters[0]["lengths"].log().numpy()) < best + 0.05


def test_noise_is_estimated_or_falls_to_the_floor():
    X = uniform(200, 2)
    noisy = wavy(X) + 0.2 * torch.randn(200, generator=torch.Generator().manual_seed(0))
    clean, estimated = Kriging(X, torch.stack([wavy(X), noisy], 1)).hyperparameters
    assert clean["noise"] < 1e-9
    assert estimated["noise"] == pytest.approx(0.04, rel=0.35)


def test_outputs_fitted_together_match_those_fitted_alone():
    X, Z = uniform(40, 2), uniform(9, 2, 1)
    Y = torch.stack([rough(X), 1e6 * rough(1 - X)], dim=1)
    Y[:5, 1] = torch.nan
    both = Kriging(X, Y, bounds=box(2), kernel="matern32")
    for j, rows in enumerate([slice(None), slice(5, None)]):
        alone = Kriging(X[rows], Y[rows, j], bounds=box(2), kernel="matern32")
        close(both.predict(Z)[0][:, [j]], alone.predict(Z)[0], 1e-6)
        close(both.subset_output([j]).predict(Z)[1], alone.predict(Z)[1], 1e-6)
    posterior = both.posterior(Z.view(3, 3, 2))
    close(posterior.distribution.variance, posterior.variance)
    assert posterior.rsample(torch.Size([4])).shape == (4, 3, 3, 2)


def test_a_gpytorch_kernel_is_fitted_on_a_copy():
    kernel, Z = gpytorch.kernels.MaternKernel(1.5, ard_num_dims=2), uniform(20, 2, 1)
    model = kriging(40, 2, wavy, kernel=kernel)
    close(model.predict(Z)[0], kriging(40, 2, wavy).predict(Z)[0], 1e-2)
    assert not kernel.raw_lengthscale.any()


def test_a_gpytorch_kernels_priors_and_frozen_parameters_hold():
    prior = gpytorch.priors.NormalPrior(0.1, 1e-3)
    model = kriging(30, 2, wavy, kernel=gpytorch.kernels.RBFKernel(lengthscale_prior=prior))
    assert model.hyperparameters[0]["lengths"].item() == pytest.approx(0.1, abs=0.01)
    frozen = gpytorch.kernels.MaternKernel().requires_grad_(False)
    close(kriging(kernel=frozen).hyperparameters[0]["lengths"], frozen.lengthscale[0], 1e-6)


@pytest.mark.parametrize("noise", [0, 0.05])
def test_append_and_downdate_match_brute_force(noise):
    model, new, Z = kriging(25, 2, trend="linear", noise=noise), uniform(5, 2, 1), uniform(9, 2, 2)
    before = model.predict(Z)
    grown = model.condition_on_observations(new, rough(new))
    shrunk = grown.drop_observations([0, 11, 29])
    dense = Dense(model, grown.train_X, grown.train_Y[:, 0], "linear")
    for changed, expected in [(grown, dense), (shrunk, dense.without([0, 11, 29]))]:
        close(changed.predict(Z)[0][:, 0], expected.mean(Z))
        close(changed.predict(Z)[1][:, 0] ** 2, expected.variance(Z))
    assert torch.equal(model.predict(Z)[0], before[0])


def test_each_fantasy_is_the_model_conditioned_on_its_draw():
    model, X, Z = kriging(), uniform(6, 2, 1).view(3, 2, 2), uniform(4, 2, 2)
    sampler = SobolQMCNormalSampler(torch.Size([5]), seed=0)
    fantasy, Y = model.fantasize(X, sampler), sampler(model.posterior(X))
    assert fantasy.batch_shape == (5, 3)
    single = model.condition_on_observations(X[1], Y[4, 1]).posterior(Z)
    close(fantasy.posterior(Z).mean[4, 1], single.mean)
    close(fantasy.posterior(Z).variance[4, 1], single.variance)
    close(fantasy(Z).covariance_matrix[4, 1], single.distribution.covariance_matrix)
    again = fantasy.fantasize(Z[:1], SobolQMCNormalSampler(torch.Size([2]), seed=0))
    assert again.posterior(Z).mean.shape == (2, 5, 3, 4, 1)


def test_botorchs_own_acquisition_functions_run():
    model, Z, X = kriging(), uniform(64, 2, 1), uniform(10, 2, 2)
    integrated = qNegIntegratedPosteriorVariance(model, Z)
    fall = model.posterior(Z).variance.mean() + integrated(X[:, None])
    close(IMSE(model, reference=Z).score(X), fall)
    for function in (integrated, qLogExpectedImprovement(model, model.train_Y.max())):
        points, value = optimize_acqf(function, box(2), q=2, num_restarts=2, raw_samples=16)
        assert value >= function(X.view(5, 2, 2)).median()
        assert torch.pdist(points) > 1e-3


def test_it_is_an_exact_gp_and_a_botorch_model():
    model = kriging(noise=0.01)
    assert isinstance(model, gpytorch.models.ExactGP) and isinstance(model, Model)
    mll = fit_gpytorch_mll(gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model))
    X, y = model.train_inputs[0], model.train_targets
    K = Dense(model).k(X, X) + 0.01 * torch.eye(20).double()
    expected = torch.distributions.MultivariateNormal(model.mean_module(X), K).log_prob(y) / 20
    close(mll(model.train()(X), y), expected)
    close(copy.deepcopy(model).eval()(X[:3] / 2).mean, model.predict(X[:3] / 2)[0][:, 0])


def test_predictions_are_differentiable():
    assert torch.autograd.gradcheck(kriging().predict, uniform(3, 2, 1).requires_grad_())


def test_a_state_dict_gives_the_same_predictions_in_a_new_process(tmp_path):
    X, Z = 500 + 9 * uniform(20, 2), 500 + 9 * uniform(5, 2, 1)
    model = Kriging(X, X.sin().sum(1), bounds=box(2, 500, 509))
    torch.save([X, Z, model.predict(Z), model.state_dict()], tmp_path / "state.pt")
    script = """
import sys, torch, gpsample
torch.set_num_threads(int(sys.argv[2]))  # as many as here, since they change the rounding
X, Z, expected, state = torch.load(sys.argv[1], weights_only=True)
model = gpsample.Kriging(X, X.sin().sum(1), bounds=[(500, 509)] * 2)
model.fit = None
model.load_state_dict(state)
torch.testing.assert_close(model.predict(Z), expected)
"""
    arguments = [tmp_path / "state.pt", str(torch.get_num_threads())]
    subprocess.run([sys.executable, "-c", script, *arguments], check=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"train_Y": torch.zeros(4)}, r"shape 5 x m, got \(4,\)"),
        ({"train_X": torch.full((5, 2), torch.nan)}, "finite, got nan in row 0"),
        ({"train_X": [["a", "b"]]}, "table of numbers"),
        ({"train_Y": torch.full((5,), torch.nan)}, "finite value in each column"),
        ({"bounds": [(0, 1)] * 3}, r"n x 3, got \(5, 2\)"),
        ({"bounds": [(0, 1), (2, 2)]}, "low < high"),
        ({"kernel": "rbf"}, "unknown kernel 'rbf'; expected one of auto, stationary, gaussian"),
        ({"trend": "cubic"}, "unknown trend 'cubic'"),
        ({"noise": -1}, "at least 0"),
        ({"noise": [1, 2, 3]}, r"got shape \(3,\)"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(InputError, match=message):
        Kriging(**{"train_X": uniform(5, 2), "train_Y": uniform(5, 1)} | change)
