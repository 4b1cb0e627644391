"""Outputs that are positive or bounded."""

import math

import pytest
import torch
from botorch.acquisition import qUpperConfidenceBound

from gpsample import Curve, Kriging, Output, Study, cross_validate
from gpsample.analysis import write_report
from gpsample.errors import DataWarning, InputError, NoDataError, StoreError
from gpsample.stopping import ErrorGoal
from tests.support import box, close, rough, uniform

LOG = {"y": Output(log=True)}
X, TEST = uniform(25, 2), uniform(200, 2, seed=1)


def model(Y, outputs=None, **options):
    return Kriging(X, Y, bounds=box(2), kernel="matern32", outputs=outputs, **options)


def test_a_log_is_the_model_of_the_log_in_the_users_units():
    y = (4 * rough(X)).exp()
    declared, by_hand = model(y, LOG, noise=1e-4 * y**2), model(y.log(), noise=1e-4)
    mu, sigma = by_hand.predict(TEST)
    mean, std = declared.predict(TEST)
    close(mean.log(), mu, 1e-6)
    close(torch.cat(declared.interval(TEST)).log(), torch.cat(by_hand.interval(TEST)), 1e-6)
    close(declared.surrogate()(TEST), mean)
    close(declared.posterior(TEST).mean, mean)
    close(cross_validate(declared).mean.log(), cross_validate(by_hand).mean, 1e-6)
    close(declared.estimated_rmse(relative=True), by_hand.estimated_rmse(), 1e-5)
    row = (sigma - 0.4).abs().argmin()
    draws = (mu[row] + sigma[row] * torch.randn(400_000)).exp()
    close(std[row], (draws - mean[row]).square().mean().sqrt()[None], 0.02)


def test_six_decades_are_predicted_to_a_small_relative_error():
    def rate(X):
        return (14 * X[:, 0] - 2 * (3 * X[:, 1]).sin()).exp()

    study = Study(box(2), outputs=LOG).run(rate, 22, vectorized=True)
    errors = study.predict(TEST)[0][:, 0] / rate(TEST) - 1
    assert errors.abs().max() < 0.05
    goal = study.estimated_rmse().item()
    assert goal > 100 * study.estimated_rmse(relative=True).item()
    assert not ErrorGoal(goal / 2)(study) and ErrorGoal(goal * 2)(study)


def test_no_prediction_leaves_the_bounds_and_none_is_worse_for_them():
    true = rough(TEST).clamp(0, 2)[:, None]
    bounded = model(rough(X).clamp(0, 2), {"y": Output(low=0, high=2)})
    mean, plain = bounded.predict(TEST)[0], model(rough(X).clamp(0, 2)).predict(TEST)[0]
    assert plain.max() > 2 and ((mean - true).abs() <= (plain - true).abs()).all()
    draws = bounded.posterior(TEST[:20]).rsample(torch.Size([8]))
    for values in (mean, *bounded.interval(TEST), bounded.surrogate()(TEST), draws):
        assert values.min() >= 0 and values.max() <= 2
    assert qUpperConfidenceBound(bounded, 2.0)(TEST[:4, None]).isfinite().all()


def test_a_contradiction_is_named_and_its_run_kept(tmp_path):
    study = Study(box(2), outputs=LOG | {"share": Output(high=1)}, kernel="matern32")
    with pytest.warns(DataWarning, match="run 1 is kept, but y = 0 is not positive"):
        study.tell(TEST[:1], [[0.0, 0.5]])
    with pytest.raises(NoDataError, match="positive value of 'y'"):
        study.predict(TEST)
    with pytest.warns(DataWarning, match="share = 1.5 lies beyond high = 1"):
        study.tell(TEST[1:2], [[2.0, 1.5]])
    study.tell(X, torch.stack([X[:, 0].exp(), X[:, 1]], 1))
    assert len(study.X) == 27 and (study.predict(TEST)[0][:, 0] > 0).all()
    assert not torch.equal(study.ask(), TEST[:1])
    write_report(study, tmp_path / "r.html")
    assert "is not positive" in (tmp_path / "r.html").read_text()


def test_the_report_suggests_a_log(tmp_path):
    study = Study(box(2), outputs=["rate", "mass"], kernel="matern32")
    study.tell(X, torch.stack([(12 * X[:, 0]).exp(), 1 + X[:, 1]], 1))
    write_report(study, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "rate is positive and spans decades" in page and "mass is positive" not in page


def test_a_file_keeps_its_declarations(tmp_path):
    path = tmp_path / "s.db"
    Study(box(2), outputs=LOG, kernel="matern32", path=path).tell(X, rough(X).exp())
    for again in (Study.open(path), Study(box(2), outputs=["y"], path=path)):
        close(again.predict(TEST)[0], model(rough(X).exp(), LOG).predict(TEST)[0])
    with pytest.raises(StoreError, match=r"is y \(log\), not y \(low 0\)"):
        Study(box(2), outputs={"y": Output(low=0)}, path=path)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Output(low=1, high=1), "low < high"),
        (lambda: Output(log=True, high=0), "high > 0"),
        (lambda: Output(low=math.nan), "must be a number"),
        (lambda: Curve(1), "two or more"),
        (lambda: Curve(100_001), "limit is 100,000"),
        (lambda: Curve([[0, 1], [1, 2]]), "a finite coordinate for each"),
        (lambda: Study(box(1), outputs={"y": "log"}), "must be Output"),
        (lambda: Study(box(1)).tell([0.5], {"t": [1, 2, 3]}), r"Curve\(3\)"),
        (lambda: Study(box(1), outputs={"t": Curve(4)}).tell([0.5], {"t": [1, 2]}), "4 values"),
        (lambda: model(-X[:, 0], LOG), "needs a positive value"),
    ],
)
def test_bad_declarations_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.filterwarnings("ignore:in row")
def test_responses_beyond_the_bounds_count_as_error():
    assert model(20 + X[:, 0], {"y": Output(low=0, high=1)}).estimated_rmse() > 19
