"""Repeats of a run say nothing new."""

import pytest
import torch

from gpsample import Kriging, Study, cross_validate
from tests.support import box, close, uniform, wavy

X, Z = uniform(14, 2), uniform(20, 2, 1)


@pytest.mark.parametrize("kernel", ["auto", "matern52"])
@pytest.mark.parametrize("decimals", [17, 10, 5, 3])
def test_they_change_neither_intervals_nor_the_estimated_error(kernel, decimals):
    again = X if decimals == 17 else X.round(decimals=decimals)
    once = Kriging(X, wavy(X), bounds=box(2), kernel=kernel)
    twice = Kriging(torch.cat([X, again]), wavy(X).repeat(2), bounds=box(2), kernel=kernel)
    appended = once.condition_on_observations(again, wavy(X))
    for model in (twice, appended):
        assert 0.7 < model.estimated_rmse() / once.estimated_rmse() < 1.4
        assert 0.7 < (model.predict(Z)[1] / once.predict(Z)[1]).median() < 1.4
    close(cross_validate(appended).error, cross_validate(once).error.repeat(2, 1))
    moved = 1e-8 + 10.0 ** (2 - decimals)  # the repeat takes its twin's place
    close(appended.drop_observations([0]).predict(Z)[0], once.predict(Z)[0], moved)


@pytest.mark.parametrize("decimals", [2, 3, 4])
@pytest.mark.parametrize("order", [1, -1])
def test_a_copy_with_rounded_responses_does_not_hide_the_noise(decimals, order):
    points = uniform(40, 2)
    y = wavy(points) + 0.3 * (uniform(40, 1, 5)[:, 0] - 0.5)
    once = Kriging(points, y, bounds=box(2))
    both = torch.cat([y, y.round(decimals=decimals)][::order])
    twice = Kriging(points.repeat(2, 1), both, bounds=box(2))
    assert len(twice.processes[0]) == 40
    assert 0.8 < (twice.predict(Z)[1] / once.predict(Z)[1]).median() < 1.25


def test_they_all_count_where_other_repeats_show_noise():
    y = torch.cat([wavy(X), wavy(X) + 0.1 * (X[:, 0] > 0.5)])
    assert len(Kriging(X.repeat(2, 1), y, kernel="matern52").processes[0]) == 28


def test_close_runs_that_show_a_slope_both_count():
    both = torch.cat([X, X[:3] + 5e-4])
    assert len(Kriging(both, both.sum(1), bounds=box(2), kernel="matern52").processes[0]) == 17


def test_a_finely_sampled_plateau_keeps_its_extent():
    line = 0.5 + 6e-5 * torch.arange(30, dtype=torch.float64)[:, None]
    kept = Kriging(line, torch.ones(30), bounds=box(1), kernel="matern52").processes[0].X
    close(kept, line)


def test_a_pool_row_that_the_model_takes_for_a_repeat_is_not_asked_for_again():
    pool = torch.cat([X[:8], X[:8] + 1e-4])
    study = Study(box(2), pool=pool, initial=pool[:8], kernel="matern52")
    study.run(lambda x: float(x[0] > 0.5), 16)
    assert len(study.X.unique(dim=0)) == 16
