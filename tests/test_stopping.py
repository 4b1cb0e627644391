import pytest

from gpsample import Study, cross_validate, metrics
from gpsample.errors import InputError
from gpsample.stopping import Budget, ErrorGoal, Stagnation, TimeLimit
from tests.support import box, rmse, uniform, wavy

Z = uniform(300, 2, 1)


def run(stop, budget=80, f=wavy):
    study = Study(box(2), initial=8, kernel="gaussian", criterion="mepe", candidates=512)
    return study.run(f, budget, vectorized=True, stop=stop)


def test_the_budget_is_the_default_reason():
    assert run(None, 5).stop_reason == "the budget of 5 runs is spent"


def test_a_validation_goal_stops_at_the_first_run_that_meets_it():
    study = run(ErrorGoal(0.05, Z, wavy(Z)))
    assert "error goal" in study.stop_reason
    assert rmse(study, Z, wavy(Z)) <= 0.05 < rmse(run(None, len(study.X) - 1), Z, wavy(Z))


def test_a_cross_validation_goal_waits_for_the_initial_design():
    assert len(run(ErrorGoal(1e9)).X) == 8
    study = run(ErrorGoal(0.2, metric=metrics.max_error))
    assert len(study.X) < 80 and cross_validate(study.model).error.abs().max() <= 0.2


def test_stagnation_needs_a_run_of_small_changes():
    errors = iter([9, 5, 5, 5, 3, 3, 3.01, 3, 1])
    study = run(Stagnation(0.01, 3, metric=lambda true, predicted: next(errors)))
    assert len(study.X) == 8 + 7 and "stagnated" in study.stop_reason


def test_the_time_limit_counts_from_the_start_of_the_run(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(
        "gpsample.stopping.time", type("Clock", (), {"monotonic": lambda: sum(clock)})
    )
    rule = TimeLimit(25)
    clock.append(1000)
    study = run(rule, f=lambda X: clock.append(10) or wavy(X))
    assert len(study.X) == 3 and "time limit" in study.stop_reason


def test_rules_combine():
    assert len(run(Budget(4) | Budget(6)).X) == len(run([Budget(6), Budget(4)]).X) == 4
    study = run(Budget(4) & (lambda study: len(study.X) > 5 and "six"))
    assert len(study.X) == 6 and study.stop_reason == "the study holds 4 runs and six"


def test_bad_rules_are_named():
    with pytest.raises(InputError, match="both X and Y"):
        ErrorGoal(0.1, Z)
    with pytest.raises(InputError, match="stop must be"):
        run(30)
