"""Exact repeats of a run say nothing new."""

import pytest
import torch

from gpsample import Kriging, cross_validate
from tests.support import box, close, uniform, wavy

X, Z = uniform(14, 2), uniform(20, 2, 1)


@pytest.mark.parametrize("kernel", ["auto", "matern52"])
def test_they_change_neither_intervals_nor_the_estimated_error(kernel):
    once = Kriging(X, wavy(X), bounds=box(2), kernel=kernel)
    twice = Kriging(X.repeat(2, 1), wavy(X).repeat(2), bounds=box(2), kernel=kernel)
    appended = once.condition_on_observations(X, wavy(X))
    for model in (twice, appended):
        assert 0.7 < model.estimated_rmse() / once.estimated_rmse() < 1.4
        assert 0.7 < (model.predict(Z)[1] / once.predict(Z)[1]).median() < 1.4
    close(cross_validate(appended).error, cross_validate(once).error.repeat(2, 1))
    close(appended.drop_observations([0]).predict(Z)[0], once.predict(Z)[0])


def test_they_all_count_where_other_repeats_show_noise():
    y = torch.cat([wavy(X), wavy(X) + 0.1 * (X[:, 0] > 0.5)])
    assert len(Kriging(X.repeat(2, 1), y, kernel="matern52").processes[0]) == 28
