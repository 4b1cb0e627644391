from math import pi

import torch

from gpsample import Kriging, Space
from gpsample.analysis import sobol_indices
from tests.support import uniform


def test_ishigami_matches_its_closed_form():
    space = Space([(-pi, pi)] * 3)
    a, b, c = (X := space.sample(256)).T
    y = a.sin() + 7 * b.sin() ** 2 + 0.1 * c**4 * a.sin()
    indices = sobol_indices(Kriging(X, torch.stack([y, 0 * y], 1), bounds=space, kernel="gaussian"))
    alone, second, joint = (1 + 0.1 * pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * pi**8 * 8 / 225
    expected = torch.tensor([[alone, second, 0], [alone + joint, second, joint]]) / (
        alone + second + joint
    )
    for found, interval, true in zip(indices[:2], indices[2:], expected, strict=True):
        assert (found[:, 0] - true).abs().max() < 0.02 and not found[:, 1].any()
        assert (interval[0] <= found).all() and (found <= interval[1]).all()
        assert 0 < (interval[1] - interval[0]).max() < 0.03


def test_one_input_explains_everything():
    X = uniform(8, 1)
    assert sobol_indices(Kriging(X, X.sin())).total.tolist() == [[1.0]]
