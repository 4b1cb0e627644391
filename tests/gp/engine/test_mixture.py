"""A mixture against its members, each solved densely on its own."""

import pytest
import torch

from gpsample import Kriging, cross_validate
from gpsample.criteria import IMSE, MMSE
from gpsample.gp.engine.mixture import Mixture, follow, sites_of
from gpsample.gp.engine.process import Process
from tests.support import Dense, box, close, kriging, rough, uniform

SHARES = torch.tensor([0.7, 0.3], dtype=torch.float64)
Z = uniform(12, 2, 1)


@pytest.fixture(scope="module")
def parts():
    return [kriging(kernel=name) for name in ("matern32", "exponential")]


@pytest.fixture(scope="module")
def model(parts):
    """A model whose one output averages those two."""
    state = parts[0].get_extra_state()[0]
    fields = ("kernel", "theta", "variance", "noise", "flexibility")
    other = {key: parts[1].get_extra_state()[0][key] for key in fields}
    mixed = Kriging(parts[0].train_X, parts[0].train_Y, bounds=box(2), noise=0)
    mixed.specification.families.update(parts[1].specification.families)
    mixed.set_extra_state([state | {"share": 0.7, "others": [other | {"share": 0.3}]}])
    return mixed


def moments(members, A):
    """By the law of total covariance."""
    means = torch.stack([member.mean(A) for member in members])
    mean, within = SHARES @ means, torch.stack([member.covariance(A, A) for member in members])
    return mean, (within * SHARES[:, None, None]).sum(0) + (means - mean).T * SHARES @ (
        means - mean
    )


def test_the_posterior_and_the_criteria_have_the_mixtures_moments(model, parts):
    mean, covariance = moments(list(map(Dense, parts)), Z)
    assert isinstance(model.processes[0], Mixture)
    close(model.predict(Z)[0][:, 0], mean)
    close(model.surrogate()(Z)[:, 0], mean)
    close(model.posterior(Z).distribution.covariance_matrix, covariance, 1e-7)
    close(MMSE(model).score(Z), covariance.diagonal(), 1e-7)
    fall = (covariance.square() / covariance.diagonal()[:, None]).mean(1)
    close(IMSE(model, reference=Z).score(Z), fall, 1e-7)


def test_leave_one_out_is_that_of_the_mixture_without_the_row(model, parts):
    held = cross_validate(model)
    for row in (0, 7):
        mean, variance = moments([Dense(part).without(row) for part in parts], model.train_X[[row]])
        close(held.mean[row], mean)
        close(held.std[row].square(), variance[0], 1e-7)


def test_cached_sites_follow_new_samples(model, parts):
    extra, process = uniform(3, 2, 2), model.processes[0]
    sites = sites_of(process, Z)
    assert sites.variance.min() > 0
    grown = model.condition_on_observations(extra, rough(extra))
    sites = follow(sites, grown.processes[0])
    dense = [Dense(part, grown.train_X, grown.train_Y[:, 0]) for part in parts]
    mean, covariance = moments(dense, Z)
    close(process.prior.offset + process.prior.scale * sites.mean, mean)
    close(process.prior.scale**2 * sites.variance, covariance.diagonal(), 1e-7)


def test_the_running_mean_square_is_that_of_the_covariance(parts):
    process, weights, new = parts[0].processes[0], uniform(len(Z), 1, 2)[:, 0], uniform(6, 2, 3)
    sites, reference = sites_of(process, Z), sites_of(process, Z)

    def check(sites, reference):
        anew = Process(process.prior, process.X, process.y, process.noise)
        covariance = sites_of(anew, Z).covariance_with(sites_of(anew, Z))
        close(sites.mean_square(reference, weights), (covariance.square() * weights).mean(1))

    for step, x in enumerate(new):
        process = process.append(x)
        if step == 2:
            sites.release()
        if step == 4:  # a fork goes on, and leaves its parent where it was
            before, parent = sites.mean_square(reference, weights), (sites, reference)
            sites, reference = sites.fork(), reference.fork()
        check(sites.advance(process), reference.advance(process))
    close(parent[0].mean_square(parent[1], weights), before, 0)
