"""The fitted kernels of many problems, gathered into stacks."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from gpsample.gp.engine.features import Features
from gpsample.gp.engine.stack import Part, Scaling, Stack
from gpsample.gp.engine.trend import trend_basis
from gpsample.gp.fitting.doubt import StackedDoubt
from gpsample.gp.fitting.estimate import Estimate, Member
from gpsample.gp.fitting.prior import disbelief, noise_terms
from gpsample.gp.fitting.specification import Specification
from gpsample.gp.kernels.family import Family


class _Prior(NamedTuple):
    """What `KrigingPrior` is for one problem."""

    family: Family
    degree: int
    theta: Tensor  # k x p
    variance: Tensor  # k x 1
    estimated_noise: Tensor  # k x 1, as a share of that variance
    known_noise: Tensor  # k x 1, the same
    noise_slopes: Tensor  # k x 2d x 1
    terms: Tensor  # k x 1 x t: 1 for those of the trend that a problem uses
    doubt: StackedDoubt | None

    def features(self, A: Tensor) -> Features:
        own = self.family.features(self.theta, A)
        doubt = A[..., :0] if self.doubt is None else self.doubt.features(A)
        return *own, doubt * self.variance[..., None].rsqrt()

    def pairwise(self, a: Features, b: Features) -> Tensor:
        K = self.family.pairwise(self.theta, a[:-1], b[:-1])
        return K if self.doubt is None else K + a[-1] @ b[-1].mT

    def pointwise(self, a: Features) -> Tensor:
        return self.family.pointwise(self.theta, a[:-1]) + a[-1].square().sum(-1)

    def noise_profile(self, A: Tensor) -> Tensor:
        return (noise_terms(A) @ self.noise_slopes)[..., 0].exp()

    def noise_at(self, A: Tensor) -> Tensor:
        return (self.estimated_noise + self.known_noise) * self.noise_profile(A)

    def basis(self, A: Tensor) -> Tensor:
        return trend_basis(A, self.degree) * self.terms

    def mean(self, A: Tensor) -> Tensor:
        return A.new_zeros(A.shape[:-1])


def stack_of(
    kind: Specification, estimates: Sequence[Estimate], U: Tensor, y: Tensor, noise: Tensor | None
) -> Stack:
    """The posteriors of the `b x n` responses `y`, NaN where unused, at the points `U`.

    The members that share a kernel and a shape of its parameters make one part.
    """
    groups: dict[tuple, list[tuple[int, Member]]] = {}
    for i, estimate in enumerate(estimates):
        for member in estimate.members:
            key = member.kernel, len(member.theta), tuple(estimate.comparison.inputs)
            groups.setdefault(key, []).append((i, member))
    used, (d, t) = y.isfinite(), (U.shape[-1], trend_basis(U[:1, :1], kind.degree).shape[-1])
    offset, scale = y.new_tensor([[e.offset, e.scale] for e in estimates]).split(1, dim=1)
    known = torch.zeros_like(y) if noise is None else noise.where(used, 0) / scale / scale
    typical = known.sum(1, keepdim=True) / used.sum(1, keepdim=True)
    slopes = y.new_tensor([e.screening.noise_slopes or [0.0] * 2 * d for e in estimates])[..., None]
    terms = y.new_tensor([[[k in e.terms for k in range(t)]] for e in estimates])
    doubt = StackedDoubt.of(estimates, U) if any(e.extents for e in estimates) else None
    suspect = _disbelief(estimates, U, y)

    def part(name: str, members: list[tuple[int, Member]]) -> Part:
        numbers = y.new_tensor([[i, m.share, m.variance, m.noise, *m.theta] for i, m in members])
        rows, (share, variance, estimated) = numbers[:, 0].long(), numbers[:, 1:4].split(1, dim=1)
        prior = _Prior(
            kind.family(name, estimates[members[0][0]], d),
            kind.degree,
            numbers[:, 4:],
            variance,
            estimated,
            typical[rows] / variance,
            slopes[rows],
            terms[rows],
            doubt and doubt.take(rows),
        )
        ratio = estimated * prior.noise_profile(U[rows]) + (known + suspect)[rows] / variance
        return Part(prior, rows, share, ratio)

    parts = [part(name, members) for (name, *_), members in groups.items()]
    return Stack(Scaling(offset, scale), parts, U, (y - offset) / scale, used)


def _disbelief(estimates: Sequence[Estimate], U: Tensor, y: Tensor) -> Tensor:
    """The noise variance that leaves each suspect run out, `b x n`."""
    if not any(estimate.screening.suspects for estimate in estimates):
        return torch.zeros_like(y)
    rows = zip(estimates, U.cpu(), y.cpu(), strict=True)
    return torch.stack([disbelief(e.screening, *own) for e, *own in rows]).to(y.device)
