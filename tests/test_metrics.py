import pytest
import torch

from gpsample import metrics
from gpsample.errors import InputError

TRUE, PREDICTED = [0.0, 0.0, 4.0, 8.0], [[1.0], [-3.0], [4.0], [10.0]]
EXPECTED = {
    "rmse": 3.5**0.5,
    "nrmse": 3.5**0.5 / 8,
    "nmae": 1.5 / 8,
    "max_error": 3,
    "nmaxae": 3 / 8,
    "nmae_min": 2 / 8,
    "r2": 1 - 14 / 44,
}


@pytest.mark.parametrize("name", EXPECTED)
def test_measures_match_worked_values(name):
    measure = getattr(metrics, name)
    assert float(measure(TRUE, PREDICTED)) == pytest.approx(EXPECTED[name])
    both = measure(torch.tensor([TRUE, TRUE]).T, torch.tensor(PREDICTED).repeat(1, 2))
    assert both.tolist() == pytest.approx([EXPECTED[name]] * 2)
    with pytest.raises(InputError, match="same shape"):
        measure(TRUE, PREDICTED[:3])


def test_relative_improvement():
    assert metrics.relative_improvement(4, 1) == 0.75
