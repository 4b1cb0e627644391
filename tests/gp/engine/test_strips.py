import pytest
import torch

from gpsample import Study
from gpsample.criteria import IMSE, WeightedIMSE
from gpsample.gp.engine.strips import Strips
from tests.support import box, close, uniform


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("size", [1, 90, 701])
def test_strips_act_as_the_whole_matrix(size, symmetric):
    A = uniform(size, 3)
    matrix = A @ (A if symmetric else uniform(size + 5, 3, 1)).T
    strips = Strips(lambda *at: matrix[at], matrix.shape, matrix.device, symmetric=symmetric)
    vector = uniform(matrix.shape[1], 1, 2)[:, 0]
    close(strips.dense(), matrix)
    close(strips.times(vector), matrix @ vector)
    close(strips.times(vector, squared=True), matrix.square() @ vector)


@pytest.mark.parametrize("criterion", [IMSE, WeightedIMSE])
def test_candidates_that_are_their_own_reference_give_the_same_picks(criterion):
    def f(X):
        return (5 * X[:, 0]).sin() * X[:, 1].exp() + (X[:, 0] - 0.4).abs()

    pool, X = uniform(criterion.reference_size, 2, 1), uniform(14, 2)
    study = Study(box(2), pool=pool, criterion=criterion, refit=1)
    study.tell(X, f(X))
    for q in (1, 3, 1):
        model = study.model
        expected = pool[criterion(model, reference=pool.clone()).select(pool, q)]
        picks = study.ask(q)
        assert torch.equal(picks, expected)
        study.tell(picks, model.predict(picks)[0])
