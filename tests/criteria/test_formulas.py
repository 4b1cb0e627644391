"""Each criterion against a slow, literal reading of its published formula."""

import pytest
import torch

from gpsample import Kriging
from gpsample import criteria as C
from tests.support import Dense, box, close, kriging, rough, single_task, uniform


class Case:
    def __init__(self, model, dense):
        self.model, self.dense, self.X, self.y = model, dense, dense.X, dense.y
        self.Z = uniform(60, self.X.shape[1], 7)
        self.mu, self.s2, self.e = dense.mean(self.Z), dense.variance(self.Z), dense.loo_errors()
        self.gaps = (self.Z[:, None] - self.X).norm(dim=-1)
        self.D, self.near = self.gaps.min(1)
        self.h = (self.X[:, None] - self.X).norm(dim=-1).sort().values[:, 1]
        self.shifts = torch.stack(
            [dense.without(i).mean(self.Z) - self.mu for i in range(len(self.X))], dim=1
        )


@pytest.fixture(scope="module", params=["constant", "linear", "pending"])
def case(request):
    trend = request.param.replace("pending", "constant")
    model = kriging(16, 2, lambda X: 40 + 7 * rough(X), trend=trend)
    dense, pending = Dense(model, trend=trend), None
    if request.param == "pending":
        pending = uniform(2, 2, 5)
        dense = Dense(
            model, torch.cat([dense.X, pending]), torch.cat([dense.y, dense.mean(pending)])
        )
    c = Case(model, dense)
    c.score = lambda kind, **options: kind(model, pending, **options).score(c.Z)
    return c


def test_mmse(case):
    close(case.score(C.MMSE), case.s2)


def test_imse(case):
    R = uniform(30, 2, 8)
    falls = [
        case.dense.variance(R)
        - Dense(case.model, torch.cat([case.X, z[None]]), trend=case.dense.trend).variance(R)
        for z in case.Z
    ]
    close(case.score(C.IMSE, reference=R), torch.stack(falls).mean(1))


def test_eigf(case):
    close(case.score(C.EIGF), (case.mu - case.y[case.near]) ** 2 + case.s2)


def test_mepe(case):
    close(case.score(C.MEPE), 0.5 * case.e[case.near] ** 2 + 0.5 * case.s2)
    close(case.score(C.MEPE, alpha=0.2), 0.2 * case.e[case.near] ** 2 + 0.8 * case.s2)


@pytest.mark.parametrize("miss", [0.0, 0.7, 3.0])
def test_mepe_adapts_its_balance_to_the_last_error(miss):
    model, x = kriging(16, 2), uniform(1, 2, 3)
    old = Case(model, Dense(model))
    forecast = old.e[(old.X - x).norm(dim=1).argmin()]
    grown = model.condition_on_observations(x, old.dense.mean(x) + miss * forecast)
    new, alpha = Case(grown, Dense(grown)), 0.99 * min(1, 0.5 * miss**2)
    score = C.MEPE(grown, previous=C.MEPE(model)).score(new.Z)
    close(score, alpha * new.e[new.near] ** 2 + (1 - alpha) * new.s2)


def test_cv_error(case):
    close(case.score(C.CVError), case.shifts.square().mean(1).sqrt() * case.D)


def test_cv_voronoi(case):
    order = sorted(range(60), key=lambda i: (case.e[case.near[i]].abs(), case.D[i]))
    assert case.score(C.CVVoronoi).argsort().tolist()[-30:] == order[-30:]


def test_outputs_are_combined_free_of_units():
    X, Z = uniform(20, 2), uniform(30, 2, 1)
    Y = torch.stack([rough(X), 1e6 * rough(1 - X)], dim=1)
    model = Kriging(X, Y, bounds=box(2), kernel="matern32")
    relative = model.predict(Z)[1] ** 2 / Y.var(0)
    close(C.MMSE(model).score(Z), relative.mean(1))
    close(C.MMSE(model, output_weights=[3, 1]).score(Z), relative @ Y.new_tensor([0.75, 0.25]))


@pytest.mark.parametrize("fixed_noise", [False, True])
def test_scores_on_a_single_task_gp_come_from_its_own_posterior(fixed_noise):
    U, Z = uniform(15, 2), 100 + 7 * uniform(30, 2, 1)
    X, y = 100 + 7 * U, 50 + 9 * rough(U)
    model = single_task(X, y, box(2, 100, 107), 0.1 + U[:, :1] if fixed_noise else None)
    posterior = model.posterior(Z)
    mu, s2 = posterior.mean[:, 0], posterior.variance[:, 0]
    close(C.MMSE(model).score(Z), s2)
    close(C.EIGF(model.train()).score(Z), (mu - y[torch.cdist(Z, X).argmin(1)]) ** 2 + s2)
