import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

from gpsample import designs
from gpsample.errors import InputError
from tests.support import uniform


@pytest.mark.parametrize("name", designs.__all__)
@pytest.mark.parametrize(("n", "d"), [(1, 1), (7, 1), (20, 3), (12, 10)])
def test_designs_are_distinct_repeatable_points_of_the_cube(name, n, d):
    X = getattr(designs, name)(n, d)
    assert X.shape == (n, d) and X.dtype == torch.float64
    assert X.min() >= 0 and X.max() <= 1 and len(X.unique(dim=0)) == n
    assert torch.equal(X, getattr(designs, name)(n, d))
    with pytest.raises(InputError, match="n must be"):
        getattr(designs, name)(0, d)


@given(n=st.integers(1, 20), d=st.integers(1, 4))
def test_latin_designs_fill_every_bin(n, d):
    for X in (designs.tplhd(n, d), designs.latin_hypercube(n, d)):
        assert (X * n).floor().sort(0).values.T.tolist() == [list(range(n))] * d


@pytest.mark.parametrize("levels", [[1, 4, 7, 2, 5, 8, 3, 6, 9], [3, 6, 1, 4, 2, 5]])
def test_tplhd_matches_the_published_construction(levels):
    X = designs.tplhd(len(levels), 2)
    assert (X[X[:, 0].argsort(), 1] * len(levels) + 0.5).round().tolist() == levels


def test_optimised_designs_beat_random_ones_at_their_own_measure():
    plain = [qmc.LatinHypercube(3, rng=seed).random(25) for seed in range(50)]
    assert qmc.discrepancy(designs.latin_hypercube(25, 3)) < min(map(qmc.discrepancy, plain))
    assert torch.pdist(designs.maximin(25, 3)).min() > 0.4  # a 3 x 3 x 3 grid reaches 0.5

    def entropy(X):
        return (-torch.cdist(X, X) / 0.5).exp().logdet()

    assert entropy(designs.max_entropy(25, 3)) > max(entropy(uniform(25, 3, s)) for s in range(50))
    assert sorted(designs.max_entropy(5, 1)[:, 0].tolist()) == pytest.approx(
        [0, 0.25, 0.5, 0.75, 1], abs=1e-3
    )
