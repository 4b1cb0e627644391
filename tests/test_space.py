import pytest
import torch

from gpsample import Choice, Integer, Kriging, Real, Space, Study
from gpsample.errors import InputError
from tests.support import close

INPUTS = {
    "a": (0, 1),
    "n": Integer(-1, 2),
    "kind": Choice(["x", "y", "z"]),
    "bar": Choice([10, 25]),
}


def test_samples_cover_each_kind_of_input_evenly():
    X = Space(INPUTS | {"load": Real(1, 1e4, log=True)}).sample(256)
    assert X[:, 1].unique(return_counts=True)[1].tolist() == [64] * 4
    assert X[:, 4].log10().floor().long().bincount().tolist() == [64] * 4


def test_options_are_unordered():
    U = Space(INPUTS).encode(torch.tensor([[0.5, 0, i, 0] for i in range(3)]))
    close(torch.pdist(U), [1.0] * 3)
    X = Space(INPUTS).sample(30)
    swapped, y = X.clone(), X[:, 0].sin() * X.new_tensor([1, 3, 2])[X[:, 2].long()]
    swapped[:, 2] = (X[:, 2] + 1) % 3
    first, second = (
        Kriging(P[:24], y[:24], bounds=INPUTS, kernel="matern32") for P in (X, swapped)
    )
    close(first.predict(X[24:])[0], second.predict(swapped[24:])[0], 1e-5)


def test_a_text_constraint_means_what_python_would():
    text = "0.2 < a ** 2 + abs(n) / 4 <= 0.9 and not kind == 'y' or bar > 20 and -n % 2 == 1"
    space = Space(INPUTS, text)
    X = Space(INPUTS).sample(200)
    assert space.allows(X).tolist() == [eval(text, row) for row in space.to_dicts(X)]
    assert space.allows(space.sample(50)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Real(0, 1, log=True), "needs low > 0"),
        (lambda: Integer(0.5, 3), "whole bounds"),
        (lambda: Choice(["a", "a"]), "distinct"),
        (lambda: Space([(0, 1)] * 201), "limit is 200, got 201"),
        (lambda: Space(INPUTS, "a.real > 0"), "not allowed"),
        (lambda: Space(INPUTS, "print(a)"), "not allowed"),
        (lambda: Space(INPUTS, "b > 0"), "'b' is none of the inputs"),
        (lambda: Space(INPUTS, "a + 1"), "must be a comparison"),
        (lambda: Space(INPUTS, "kind == 'w'"), "not an option"),
        (lambda: Space(INPUTS, lambda X: X[:, 0]).sample(4), "must return 4 booleans"),
        (lambda: Space([Integer(0, 9)], "x0 > 20").sample(4), "allows none of 10"),
        (lambda: Space(INPUTS).to_tensor([0, 1, 3, 0]), "'kind' must be an index from 0 to 2"),
        (lambda: Space(INPUTS).to_tensor([0, 1, "w", 0]), "must be one of"),
        (lambda: Study(INPUTS).tell([0, 1.5, 0, 0], 1), "'n' must be a whole number"),
    ],
)
def test_bad_spaces_and_points_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
