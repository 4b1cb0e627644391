"""Each criterion against a slow, literal reading of its published formula."""

import itertools
import math

import numpy as np
import pytest
import torch
from scipy.spatial import Voronoi
from scipy.stats import norm

from gpsample import Kriging
from gpsample import criteria as C
from gpsample.criteria import neighbours
from gpsample.criteria.scoring.situation import Progress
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
    c.pending, c.scale = pending, model.train_Y.std()
    return c


def constrained(case, values, clearance):
    assert (clearance > case.D).any() and (clearance < case.D).any()
    return values.where(clearance <= case.D, case.D - clearance)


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


def test_weighted_imse_with_a_density(case):
    R, told = uniform(30, 2, 8), Dense(case.model, trend=case.dense.trend)
    variances = torch.cat([told.without(i).variance(told.X[[i]]) for i in range(16)])
    nearness = (1 - correlation(case, R, told.X)) ** -2
    local = nearness @ (told.loo_errors() ** 2 / variances) / nearness.sum(1)
    weights = (local + local.mean() / 10) * R[:, 0] / R[:, 0].mean()
    expected = (weights * case.dense.covariance(case.Z, R) ** 2).mean(1) / case.s2
    close(case.score(C.WeightedIMSE, reference=R, density=lambda X: X[:, 0]), expected)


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


def correlation(case, A, B):
    return case.dense.k(A, B) / case.model.hyperparameters[0]["variance"]


def entropy(case):
    extended = (torch.cat([case.X, z[None]]) for z in case.Z)
    determinants = torch.stack([correlation(case, X, X).det() for X in extended])
    return determinants / correlation(case, case.X, case.X).det()


def test_max_entropy(case):
    close(case.score(C.MaxEntropy), entropy(case))


def test_mipt(case):
    close(case.score(C.MIPT), case.D)
    clear = (case.Z[:, None] - case.X).abs().amin((1, 2)) >= 0.2 / (len(case.X) + 1)
    assert clear.any() and not clear.all()
    close(case.score(C.MIPT, projection=0.2), case.D.where(clear, -1 / (1 + case.D)))


def test_expected_improvement(case):
    gain, s = (case.y.min() - case.mu).numpy(), case.s2.sqrt().numpy()
    close(case.score(C.EI), gain * norm.cdf(gain / s) + s * norm.pdf(gain / s))


def test_sdo(case):
    close(case.score(C.SDO), 5 * case.s2.sqrt() - case.mu)


def test_vigf(case):
    expected = 4 * case.s2 * (case.mu - case.y[case.near]) ** 2 + 2 * case.s2**2
    close(case.score(C.VIGF), expected / case.scale**4)


def taylor(case):
    steps, mean = 1e-6 * torch.eye(2).double(), case.dense.mean
    slopes = torch.stack([(mean(case.X + h) - mean(case.X - h)) / 2e-6 for h in steps], dim=1)
    tangent = case.y[case.near] + (slopes[case.near] * (case.Z - case.X[case.near])).sum(1)
    return (case.mu - tangent).abs()


def test_guess(case):
    close(case.score(C.GUESS), case.s2.sqrt() / case.scale * (1 + taylor(case) / case.scale), 1e-5)


def test_tead(case):
    T = taylor(case)
    expected = case.D / case.D.max() + (1 - case.D / 2**0.5) * T / T.max()
    close(case.score(C.TEAD, reference=case.Z), expected, 1e-5)


def test_wae(case):
    spread = ((-case.gaps).softmax(1) * case.shifts**2).sum(1).sqrt()
    close(case.score(C.WAE), constrained(case, spread, 0.3 * case.h.mean()))


def test_ssa(case):
    crowding = case.gaps.square().sum(1)
    order = torch.cdist(case.X, case.X).square().sum(1)[:16].argsort(descending=True)
    scores = [case.shifts[:, j] ** 2 * crowding for j in order]
    for epsilon in (0.05, 0.12):
        expected = next((s for s in scores if case.D[s.argmax()] > epsilon), scores[0])
        score = case.score(C.SSA, epsilon=epsilon, reference=case.Z)
        close(score, constrained(case, expected, epsilon))


def test_ace(case):
    rate = math.log(1e5) / (0.5 * case.h.max())
    total = (case.e.abs() * (-rate * case.gaps).exp()).sum(1)
    close(case.score(C.ACE), constrained(case, total, 0.5 * case.h.mean()))


def test_ace_falls_back_to_entropy_after_a_wasted_pick():
    model = kriging(16, 2)
    x = model.train_X[:1] + 0.01
    grown = model.condition_on_observations(x, model.predict(x)[0])
    case = Case(grown, Dense(grown))
    std = (entropy(case) * grown.hyperparameters[0]["variance"]).sqrt()
    score = C.ACE(grown, previous=C.ACE(model)).score(case.Z)
    close(score, constrained(case, std, 0.5 * case.h.mean()))


def second_model(case, y, kernel, fitted_to):
    """A kriging of `y` on all the case's points, fitted to `fitted_to` at the told ones."""
    fitted = Kriging(case.X[:16], fitted_to, bounds=box(2), kernel=kernel, noise=0)
    return Dense(fitted, case.X, y).mean(case.Z)


@pytest.mark.parametrize("relative", [False, True])
def test_sfcvt(case, relative):
    size = case.y.abs() if relative else torch.ones_like(case.y)
    told = Dense(case.model, trend=case.dense.trend).loo_errors().abs() / size[:16]
    field = second_model(case, case.e.abs() / size, "matern32", told).clamp_min(0)
    close(case.score(C.SFCVT, relative=relative), constrained(case, field, case.h.max() / 2), 1e-6)


def test_masa(case):
    kernels = [
        "matern32_product",
        "matern52_product",
        "cubic_spline",
        "exponential_product",
        "gaussian",
    ]
    B = torch.stack([second_model(case, case.y, k, case.y[:16]) for k in kernels]).var(0)
    close(case.score(C.MASA, reference=case.Z), case.D / case.D.max() + B / B.max(), 1e-6)


@pytest.mark.parametrize("kernel", ["matern32", "matern52_product"])
@pytest.mark.parametrize(("step", "gamma"), [(0, 0), (1, 0.5), (6, 1), (3, 100)])
def test_ame(kernel, step, gamma):
    model = kriging(16, 2, kernel=kernel)
    case, criterion = Case(model, Dense(model)), C.AME(model)
    criterion.progress = Progress(step)
    eta, R = (case.e.abs() / case.e.abs().max()) ** gamma, correlation(case, case.X, case.X)
    for z, near, score in list(zip(case.Z, case.near, criterion.score(case.Z), strict=True))[:20]:
        offsets = eta[near] * eta[:, None] * (z - case.X)
        r = correlation(case, offsets, 0 * offsets[:1])[:, 0]
        assert float(score) == pytest.approx(float(1 - r @ torch.linalg.solve(R, r)), abs=1e-7)


def test_lipschitz(case):
    steepest = torch.zeros_like(case.y)
    for pair in Voronoi(case.X).ridge_points.tolist():
        slope = case.y[pair].diff().abs() / torch.pdist(case.X[pair])
        steepest[pair] = steepest[pair].maximum(slope)
    close(case.score(C.Lipschitz), steepest[case.near] * case.D)


def test_lipschitz_in_many_dimensions_pairs_the_two_nearest_samples():
    model, Z = kriging(16, 5), uniform(300, 5, 1)
    X, y, steepest = model.train_X, model.train_Y[:, 0], torch.zeros(16).double()
    for pair in torch.cdist(torch.cat([Z, X]), X).argsort()[:, :2]:
        steepest[pair] = steepest[pair].maximum(y[pair].diff().abs() / torch.pdist(X[pair]))
    D, near = torch.cdist(Z, X).min(1)
    close(C.Lipschitz(model, reference=Z).score(Z), steepest[near] * D)


def lola_neighbours(X, i, nearby):
    def quality(members):
        o = X[members] - X[i]
        cohesion = np.linalg.norm(o, axis=1).mean()
        if X.shape[1] == 1:
            a, b = o[:, 0]
            return (1 - abs(a + b) / (abs(a) + abs(b) + abs(a - b))) / cohesion
        adhesion = np.sort(np.linalg.norm(o[:, None] - o, axis=2))[:, 1].mean()
        return adhesion / (2**0.5 * cohesion) / cohesion

    order = np.linalg.norm(X - X[i], axis=1).argsort()[1 : nearby + 1].tolist()
    members = order[: 2 * X.shape[1]]
    for new in order[len(members) :]:
        trials = [[*members[:r], new, *members[r + 1 :]] for r in range(len(members))]
        members = max([members, *trials], key=quality)
    return members


@pytest.mark.parametrize("d", [1, 2, 4])
def test_lola_neighbourhoods_follow_new_samples(d):
    process = kriging(30, d).processes[0]
    for now in (process, process.append(uniform(1, d, 1)[0]), process.append(uniform(1, d, 2)[0])):
        found = neighbours.surrounding(now, 5 * d).tolist()
        assert [*map(set, found)] == [
            {*lola_neighbours(now.X.numpy(), i, 5 * d)} for i in range(len(now))
        ]


def test_lola_voronoi(case):
    X, y, n = case.X.numpy(), case.y.numpy(), len(case.X)
    misfit = np.zeros(n)
    for i in range(n):
        members = lola_neighbours(X, i, n - 1)
        offsets, rises = X[members] - X[i], y[members] - y[i]
        misfit[i] = np.abs(rises - offsets @ np.linalg.lstsq(offsets, rises)[0]).sum()
    merit = np.bincount(case.near, minlength=n) / 60 + misfit / misfit.sum()
    order = sorted(range(60), key=lambda i: (merit[case.near[i]], case.D[i]))
    assert case.score(C.LOLAVoronoi, reference=case.Z).argsort().tolist() == order


def test_balanced_schedules():
    model = kriging(16, 2)
    case = Case(model, Dense(model))
    local, broad = case.shifts.square().mean(1).sqrt() * case.D, case.s2
    schedules = {
        "decreasing": [0, 0.25, 0.5, 0.75, 1, 1],
        "greedy": [0, 0, 1, 0, 0, 1],
        "switch": [0.99 * 0.5 * 0.4] * 6,
        0.3: [0.3] * 6,
        (lambda step: step / 10): [0, 0.1, 0.2, 0.3, 0.4, 0.5],
    }
    for (schedule, weights), step in itertools.product(schedules.items(), range(6)):
        criterion = C.Balanced(model, schedule=schedule, phases=(2, 1), reference=case.Z)
        criterion.progress, w = Progress(step, 5, [0.4]), weights[step]
        close(criterion.score(case.Z), w * local / local.max() + (1 - w) * broad / broad.max())
