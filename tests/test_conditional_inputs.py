"""An option for which a constraint pins an input gets its share of the points, or a warning."""

import numpy as np
import pytest
from scipy import stats

from gpsample import Choice, Integer, Real, Space, Study
from gpsample.errors import DataWarning

pytestmark = pytest.mark.filterwarnings("error::gpsample.errors.DataWarning")

FIN = {"fin": Choice(["none", "plate"]), "span": (0, 3), "flow": (1, 2)}


@pytest.mark.parametrize(
    ("text", "pinned"),
    [
        ("fin == 'plate' or span == 0", 0),
        ("fin != 'none' or 0.7 == span", 0.7),
        ("not (fin == 'none' and span != 0.1)", 0.1),
        ("not (fin == 'none' and span > 0)", 0),
        ("fin == 'plate' or not span", 0),
        ("fin == 'plate' or 1.1 <= span <= 1.1", 1.1),
        ("(fin == 'none') <= (span == 3)", 3),
        ("(fin == 'none') == (span == 0)", 0),
        ("(fin == 'plate') != (span <= 0)", 0),
        ("span * (fin == 'none') == 0", 0),
        ("(fin == 'none' and span == 0) or (fin == 'plate' and span > 2)", 0),
    ],
)
def test_each_spelling_gives_both_options_half(text, pinned):
    X = Space(FIN, text).sample(64, margin=0.01)
    plain, finned = X[X[:, 0] == 0], X[X[:, 0] == 1]
    assert abs(len(plain) - 32) <= 1 and (plain[:, 1] == pinned).all()
    assert len(finned[:, 1].unique()) > 28 and abs(plain[:, 2].mean() - 1.5) < 0.03


@pytest.mark.parametrize("text", ["on or span == 0", "span <= 3 * on", "span * (1 - on) == 0"])
def test_an_integer_is_a_switch_too(text):
    X = Space({"on": Integer(0, 1), "span": (0, 3), "flow": (1, 2)}, text).sample(64)
    assert (X[:, 0] == 0).sum() == (X[:, 1] == 0).sum() == 32


def test_inputs_of_every_kind_are_pinned_together():
    inputs = FIN | {"gap": Real(0.01, 1, log=True), "rows": Integer(0, 30), "cut": Choice([1, 2])}
    text = "fin == 'plate' or (span == 0 and gap == 0.1 and rows == 0 and cut == 2)"
    X = Space(inputs, text).sample(256)
    assert X[X[:, 0] == 0][:, [1, 3, 4, 5]].tolist() == [[0, 0.1, 0, 1]] * 128
    assert len(X[:, 4].unique()) == 31
    assert (Space(inputs, "fin == 'plate' or rows == 0").sample(64)[:, 0] == 0).sum() == 32


def test_many_switches_each_pin_their_own_input():
    inputs = {f"on{k}": Integer(0, 1) for k in range(12)} | {f"x{k}": (0, 1) for k in range(12)}
    X = Space(inputs, " and ".join(f"(on{k} == 1 or x{k} == 0)" for k in range(12))).sample(256)
    assert ((X[:, :12] == 0) == (X[:, 12:] == 0)).all()
    assert (X[:, :12].mean(0) - 0.5).abs().max() < 0.02


@pytest.mark.parametrize(
    "text",
    [
        "a + b + c == 1 and (recipe == 'three' or c == 0)",
        "(recipe == 'two' and a + b == 1 and c == 0) or (recipe == 'three' and a + b + c == 1)",
    ],
)
def test_each_recipe_of_a_mixture_is_uniform(text):
    X = Space({"recipe": Choice(["two", "three"])} | dict.fromkeys("abc", (0, 1)), text).sample(512)
    two, three = X[X[:, 0] == 0], X[X[:, 0] == 1]
    assert len(two) == 256 and (two[:, 3] == 0).all() and (X[:, 1:].sum(1) - 1).abs().max() < 1e-12
    assert stats.kstest(two[:, 1], "uniform").pvalue > 0.01
    assert stats.kstest(three[:, 1], stats.beta(1, 2).cdf).pvalue > 0.01


def test_linear_conditions_that_pin_nothing_stay_uniform():
    X = Space({"n": Integer(0, 2), "x": (0, 2)}, "x + n < 2").sample(600)
    assert abs((X[:, 0] == 0).sum() - 400) < 10


def test_a_study_learns_both_options():
    space = Space(FIN, "fin == 'plate' or span == 0")
    study = Study(space, initial=8, kernel="matern52")
    study.run(lambda fin, span, flow: np.sin(9 * flow) if fin == "none" else span, 20)
    assert (study.X[:8, 0] == 0).sum() == 4 and (study.X[8:, 0] == 0).any()


@pytest.mark.parametrize(
    "constraint", [lambda X: (X[:, 0] == 1) | (X[:, 1] == 0), "fin == 'plate' or span * flow == 1"]
)
def test_an_option_that_cannot_be_sampled_is_named_once(constraint):
    study = Study(Space(FIN, constraint))
    with pytest.warns(DataWarning, match="no point with fin = 'none' was found"):
        study.ask()
    study.space.sample(4)


@pytest.mark.parametrize("text", ["fin != 'none'", "fin == 'plate' or span > 3", "span < flow"])
def test_an_option_that_is_ruled_out_or_merely_not_drawn_is_no_surprise(text):
    assert len(Space(FIN, text).sample(1)) == 1
