"""The likelihood on matrices that do not factorise."""

import torch

from gpsample.gp.fitting.likelihood import likelihood
from gpsample.gp.fitting.targets import Targets
from gpsample.gp.kernels.catalogue import FAMILIES
from tests.support import uniform


def test_a_zero_pivot_asks_for_a_larger_nugget_and_spares_the_rest_of_the_batch():
    X, y = uniform(4, 1), uniform(2, 4, 1)
    data = Targets(X, torch.ones(2, 4, 1, dtype=X.dtype), y, None, None, estimate_noise=False)
    log_lengths = X.new_tensor([[40.0], [-3.0]])  # the first makes every correlation exactly 1
    found = likelihood(FAMILIES["gaussian"](1), log_lengths, data, 0.0, derive=True)
    assert found.value.isnan().tolist() == [True, False]
    assert found.gradient[1].isfinite().all()
