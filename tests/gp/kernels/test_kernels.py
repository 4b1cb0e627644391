import math

import gpytorch.kernels as gk
import pytest
import torch

from gpsample.gp.engine.factor import smallest_nugget
from gpsample.gp.fitting.likelihood import likelihood
from gpsample.gp.fitting.targets import Targets
from gpsample.gp.kernels.catalogue import FAMILIES, flexible
from gpsample.gp.kernels.external import External
from tests.support import close, monomials, rough, uniform


def gpytorch_twin(name, lengths):
    def one(dims):
        nu = {"matern52": 2.5, "matern32": 1.5, "exponential": 0.5}.get(name.split("_")[0])
        shape = {"ard_num_dims": len(dims), "active_dims": dims}
        kernel = (gk.MaternKernel(nu, **shape) if nu else gk.RBFKernel(**shape)).double()
        kernel.lengthscale = lengths[dims] / (1 if nu else math.sqrt(2))
        return kernel

    dims = list(range(len(lengths)))
    return gk.ProductKernel(*(one([k]) for k in dims)) if "product" in name else one(dims)


@pytest.mark.parametrize("d", [1, 3, 6])
@pytest.mark.parametrize(
    "name",
    ["gaussian"]
    + [k + s for k in ("matern52", "matern32", "exponential") for s in ("", "_product")],
)
def test_fused_kernels_match_gpytorch(name, d):
    A, B, lengths = uniform(9, d, 1), uniform(7, d, 2), 0.3 + uniform(1, d, 3)[0]
    expected = gpytorch_twin(name, lengths)(A, B).to_dense()
    close(FAMILIES[name](d).matrix(lengths.log(), A, B), expected, 1e-10)


def test_kernels_that_gpytorch_lacks_match_their_formulas():
    A, B, lengths = uniform(30, 2, 1), uniform(30, 2, 2), torch.tensor([0.5, 0.9]).double()
    t = (A[:, None] - B).abs() / lengths
    spline = torch.where(t <= 0.2, 1 - 15 * t**2 + 30 * t**3, 1.25 * (1 - t) ** 3) * (t < 1)
    close(FAMILIES["cubic_spline"](2).matrix(lengths.log(), A, B), spline.prod(-1))
    theta = torch.cat([lengths.log(), torch.tensor([1.25])])
    close(FAMILIES["power_exponential"](2).matrix(theta, A, B), (-(t.norm(dim=-1) ** 1.25)).exp())
    close(FAMILIES["power_exponential_product"](2).matrix(theta, A, B), (-(t**1.25).sum(-1)).exp())


def test_rough_kernels_resolve_close_points():
    A = uniform(1, 6)
    B = A + torch.tensor([1e-9, 0, 0, 0, 0, 0], dtype=torch.float64)
    k = FAMILIES["exponential"](6).matrix(torch.zeros(6).double(), A, B)
    assert 1 - k.item() == pytest.approx(1e-9, rel=1e-5)


def dense_likelihood(family, theta, X, F, y, mode, known):
    p, n = len(family.parameters), len(X)
    K = family.matrix(theta[:p], X, X)
    if mode == "estimated":
        K = K + theta[-1].exp() * torch.eye(n)
    if mode == "known":
        K = theta[-1].exp() * K + known.diag()
    inverse = K.inverse()
    r = y - F @ torch.linalg.solve(F.T @ inverse @ F, F.T @ inverse @ y)
    q = r @ inverse @ r
    return (K.logdet() + (q if mode == "known" else n * (q / n).log() + n)) / 2


@pytest.mark.parametrize("mode", ["none", "estimated", "known"])
@pytest.mark.parametrize("name", [*FAMILIES, *flexible(4), "external"])
def test_likelihood_and_gradient_match_autograd(name, mode):
    d, n = 4, 25
    external = gk.RQKernel(ard_num_dims=d) + gk.ScaleKernel(gk.MaternKernel(2.5))
    others = flexible(d) | {"external": External(external, d)}
    family = others[name] if name in others else FAMILIES[name](d)
    X, used = uniform(n, d), torch.ones(2, n).double()
    used[1, ::4] = 0
    F, y, known = monomials(X, "linear"), rough(X), 0.01 + uniform(1, n, 1)[0] / 10
    noise = known.expand(2, n) if mode == "known" else None
    data = Targets(X, F * used[..., None], y * used, used, noise, mode == "estimated")
    centre = [p.centre for p in family.parameters] + [-2.0] * (mode != "none")
    theta = torch.tensor(centre) - 0.5 * uniform(2, len(centre), 2)
    result = likelihood(family, theta, data, smallest_nugget(len(X)), derive=True)
    close(
        likelihood(family, theta, data, smallest_nugget(len(X)), derive=False).value, result.value
    )
    for b, rows in enumerate(used.bool()):
        t = theta[b].clone().requires_grad_()
        value = dense_likelihood(family, t, X[rows], F[rows], y[rows], mode, known[rows])
        close(result.value[b], value)
        close(result.gradient[b], torch.autograd.grad(value, t)[0], 1e-7)
