import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from gpsample import Kriging
from gpsample.errors import NumericalError
from gpsample.gp.engine.factor import Factor, smallest_nugget
from gpsample.gp.engine.process import Process
from gpsample.gp.engine.sites import Sites
from gpsample.gp.fitting.likelihood import _precision
from tests.support import close, kriging, rough, uniform


def covariance(n, seed=0):
    X = uniform(n, 3, seed)
    return (-4 * torch.cdist(X, X)).exp()


@given(n=st.integers(2, 40), seed=st.integers(0, 99), data=st.data())
def test_downdate_matches_a_new_factorisation(n, seed, data):
    K, i = covariance(n, seed), data.draw(st.integers(0, n - 1))
    keep = torch.arange(n) != i
    smaller = Factor.of(K, torch.zeros(n).double()).remove(i)
    L = torch.linalg.cholesky(K[keep][:, keep])
    close(smaller.L, L)
    close(smaller.W, L.inverse())


def test_blocked_products_match_plain_ones():
    K, cross = covariance(333), uniform(400, 333)
    factor = Factor.of(K, torch.zeros(333).double())
    white = torch.linalg.solve_triangular(factor.L, cross.T, upper=False).T
    close(factor.whiten(cross), white)
    close(factor.explained(cross), white.square().sum(1))
    close(_precision(factor.L[None])[0], K.inverse())


def test_the_nugget_rises_only_as_far_as_it_must():
    ones, none = torch.ones(5, 5).double(), torch.zeros(5).double()
    assert Factor.of(covariance(5), none).nugget == smallest_nugget(5)
    assert 1e-9 < Factor.of(ones - 1e-9 * torch.eye(5).double(), none).nugget < 1.1e-8
    with pytest.raises(NumericalError, match="not positive definite"):
        Factor.of(ones - torch.eye(5), none)


QUANTITIES = ["mean", "variance", "nearest", "distance", "distances", "weights", "covariance"]


def assert_current(sites, Z):
    p = sites.process
    afresh = Process(p.prior, p.X, p.y, p.noise)
    expected = Sites(afresh, sites.U, Sites(afresh, Z))
    for name in QUANTITIES:
        close(getattr(sites, name), getattr(expected, name), 1e-7)


@pytest.mark.parametrize("trend", ["constant", "quadratic"])
def test_cached_sites_match_fresh_ones_after_hundreds_of_samples(trend):
    process = kriging(30, 4, trend=trend).processes[0]
    Z = uniform(40, 4, 1)
    sites = Sites(process, uniform(200, 4, 2), Sites(process, Z))
    for i, x in enumerate(uniform(300, 4, 3)):
        process = process.append(x, rough(x))
        assert sites.advance(process) is sites
        sites.reference.advance(process)
        if i % 100 == 50:
            assert_current(sites, Z)
        if i == 150:
            sites.release()
            assert sites.entries() == 0
    assert_current(sites, Z)


def test_a_fork_leaves_its_parent_alone():
    process, Z, extra = kriging(30, 3).processes[0], uniform(20, 3, 1), uniform(3, 3, 2)
    sites = Sites(process, uniform(50, 3, 3))
    imagined = process.append(extra[0]).append(extra[1])
    fork = sites.fork().advance(imagined)
    fork.reference = Sites(process, Z).advance(imagined)
    assert_current(fork, Z)
    real = process.append(extra[2], rough(extra[2]))
    assert fork.advance(real) is not fork
    sites.advance(real).reference = Sites(process, Z).advance(real)
    assert_current(sites, Z)


def test_covariances_near_the_nugget_match_extended_precision():
    if np.finfo(np.longdouble).eps > 1e-18:
        pytest.skip("long double is no wider than double here")
    X, Z = uniform(70, 2), uniform(50, 2, 1)
    process = Kriging(X, X.square().sum(1), bounds=[(0, 1)] * 2, kernel="gaussian", noise=0)
    process = process.processes[0]
    lengths, nugget = (
        np.exp(process.prior.theta.numpy().astype(np.longdouble)),
        process.factor.nugget,
    )

    def k(A, B):
        return np.exp(-(((A.numpy()[:, None] / lengths - B.numpy() / lengths) ** 2).sum(-1)))

    rows = np.hstack([k(X, X) + nugget * np.eye(70), k(X, Z), np.ones((70, 1))])
    for i in range(70):  # Cholesky by elimination, as LAPACK has no long double
        rows[i] /= np.sqrt(rows[i, i])
        rows[i + 1 :] -= rows[i, i + 1 : 70, None] * rows[i]
    V, ones = rows[:, 70:-1], rows[:, -1]
    true = k(Z, Z) - V.T @ V + np.outer(ones @ V - 1, ones @ V - 1) / (ones @ ones)
    error = Sites(process, Z, Sites(process, Z)).covariance.numpy() - true
    assert np.sqrt((error**2).mean()) < 0.05 * nugget
