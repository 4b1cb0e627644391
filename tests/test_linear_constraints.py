"""Linear conditions are sampled directly: exactly, evenly, and however thin their region."""

import numpy as np
import pytest
import torch
from scipy import stats

from gpsample import Choice, Integer, Real, Space, Study
from gpsample.errors import InputError
from gpsample.space.polytope import Polytope
from tests.support import close

PARTS = "abcdefgh"
WHOLE = " + ".join(PARTS) + " == 1"


def assert_alike(X, reference):
    """Each input, and some blends of them, must be distributed as in an exact sample."""
    d = reference.shape[1]
    for direction in [*np.eye(d), *np.random.default_rng(1).normal(size=(8, d))]:
        assert stats.ks_2samp(X.numpy() @ direction, reference @ direction).pvalue > 1e-3


@pytest.mark.parametrize("cap", [0.3, 0.9])  # by rejection, and by a walk
def test_a_capped_mixture_is_uniform(cap):
    space = Space(dict.fromkeys(PARTS, (0, cap)), f"{WHOLE} and a + 2 * b >= 0.3")
    X = space.sample(4000, seed=3)
    exact = np.random.default_rng(0).dirichlet(np.ones(8), 100_000)
    exact = exact[(exact <= cap).all(1) & (exact[:, 0] + 2 * exact[:, 1] >= 0.3)]
    assert len(X) == 4000 and (X.sum(1) - 1).abs().max() < 1e-12
    assert X.min() >= 0 and X.max() <= cap
    assert_alike(X, exact)


def _mixture(parts, cap, rule="{} == 1"):
    names = [f"x{k}" for k in range(parts)]
    return Space(dict.fromkeys(names, (0, cap)), rule.format(" + ".join(names)))


@pytest.mark.parametrize(
    ("cap", "rule"), [(1, "{} == 1"), (0.07, "{} == 1"), (1, "abs({} - 1) <= 1e-6")]
)
def test_a_mixture_of_many_parts_is_uniform(cap, rule):
    exact = np.random.default_rng(0).dirichlet(np.ones(40), 200_000)
    exact, X = exact[(exact <= cap).all(1)], _mixture(40, cap, rule).sample(1024)
    assert_alike(X, exact)
    assert stats.ks_2samp(X.square().sum(1), (exact**2).sum(1)).pvalue > 1e-3


def test_the_work_of_a_walk_grows_no_faster_than_the_parts(monkeypatch):
    step, rows = Polytope._step, []

    def counted(self, Z, slack, line, rng):
        rows[-1] += len(line.moving) + len(line.faces)
        step(self, Z, slack, line, rng)

    monkeypatch.setattr(Polytope, "_step", counted)
    for parts in (20, 40):
        rows.append(0)
        _mixture(parts, 1).sample(8)
    assert 0 < rows[1] < 2.2 * rows[0]


def test_a_small_design_from_a_walk_is_more_even_than_chance():
    space = Space(dict.fromkeys(PARTS, (0, 1)), WHOLE)
    means = torch.stack([space.sample(32, seed=seed).mean(0) for seed in range(10)])
    chance = stats.dirichlet(np.ones(8)).var().mean() / 32
    assert (means - 1 / 8).square().mean() < 0.8 * chance


@pytest.mark.parametrize("width", [1e-3, 1e-7, 1e-11])
def test_a_slab_is_filled_however_thin(width):
    space = Space(dict.fromkeys("abc", (0, 1)), f"abs(a + b + c - 1) < {width}")
    X = space.sample(2000)
    assert (X.sum(1) - 1).abs().max() < width
    assert_alike(X, np.random.default_rng(0).dirichlet(np.ones(3), 20_000))


def test_a_tiny_corner_is_filled():
    X = Space(dict.fromkeys("abcdef", (0, 1)), "a + b + c + d + e + f <= 1e-10").sample(2000)
    assert_alike(1e10 * X, np.random.default_rng(0).dirichlet(np.ones(7), 20_000)[:, :6])


def test_log_inputs_stay_uniform_in_their_logs():
    inputs = dict.fromkeys("abcd", Real(1e-3, 1, log=True))
    X = Space(inputs, "a + b + c >= 1.2 + d").sample(2000)
    exact = 10 ** np.random.default_rng(0).uniform(-3, 0, (1_000_000, 4))
    assert_alike(X.log(), np.log(exact[exact[:, :3].sum(1) >= 1.2 + exact[:, 3]]))


def test_whole_numbers_are_uniform_on_an_equality():
    space = Space(dict.fromkeys("abc", Integer(0, 4)) | {"t": (0, 1)}, "a + b + c == 4")
    rows, counts = space.sample(3000)[:, :3].unique(dim=0, return_counts=True)
    assert len(rows) == 15 and (rows.sum(1) == 4).all() and stats.chisquare(counts).pvalue > 1e-3


def test_mixtures_combine_with_other_inputs_and_conditions():
    inputs = dict.fromkeys("abc", (0.1, 0.7)) | dict.fromkeys("pq", (0, 100))
    inputs |= {"heat": Real(1, 100, log=True), "n": Integer(1, 3), "kind": Choice(["x", "y"])}
    text = "a + b == 1 - c and (p + q) / 100 == 1 and p <= 20 * n and (a * b < 0.1 or kind == 'x')"
    space = Space(inputs, text)
    X = space.sample(600, margin=0.01)
    for row in space.to_dicts(X):
        assert abs(row["a"] + row["b"] + row["c"] - 1) < 1e-12 > abs(row["p"] + row["q"] - 100)
        assert row["p"] <= 20 * row["n"] and (row["a"] * row["b"] < 0.1 or row["kind"] == "x")
    assert len(X) == 600 and abs(np.corrcoef(X[:, 0], X[:, 5].log())[0, 1]) < 0.15
    assert X[:, 6].unique().tolist() == [1, 2, 3]


def test_inequalities_that_leave_no_room_are_equalities():
    X = Space(dict.fromkeys("abc", (0, 1)), "a + b >= 1 >= a + b").sample(50)
    assert len(X) == 50 and (X[:, :2].sum(1) - 1).abs().max() < 1e-12
    close(Space(dict.fromkeys("abcd", (0, 0.25)), "a + b + c + d == 1").sample(5), [[0.25] * 4])


@pytest.mark.parametrize(
    "text",
    [
        "a + b + c == 1.6",
        "a + b == 0.5 and a + b == 0.6",
        "a - b > 0.1 and b - c > 0.1 and c - a > -0.1999",
    ],
)
def test_an_empty_region_is_refused_at_once(text):
    with pytest.raises(InputError, match="allows none of the space"):
        Space(dict.fromkeys("abc", (0, 0.5)), text)


def test_a_curved_equality_says_why_it_has_no_points():
    with pytest.raises(InputError, match="must be linear"):
        Space(dict.fromkeys("ab", (0.1, 1)), "a * b == 0.3").sample(3)


def test_moving_one_part_keeps_the_ratios_of_the_others():
    space = Space(dict.fromkeys("abc", (0, 0.8)), "a + b + c == 1")
    X = torch.tensor([[0.4, 0.55, 0.05]] * 2, dtype=torch.float64)
    moved = space.moved(X, [0], X.new_tensor([[0.7], [0.0]]))
    close(moved[0], [0.7, 0.275, 0.025], 1e-7)
    assert moved[1].isnan().all()


def test_a_study_asks_on_the_equality_and_resumes(tmp_path):
    space = Space(dict.fromkeys("abc", (0, 1)) | {"heat": (300, 400)}, "a + b + c == 1")

    def blend(a, b, c, heat):
        return a * b + np.sin(3 * c) * heat / 300

    Study(space, path=tmp_path / "blend.db").run(blend, 24)
    study = Study.open(tmp_path / "blend.db").run(blend, 30)
    assert (study.X[:, :3].sum(1) - 1).abs().max() < 1e-9
    X = space.sample(200, seed=9)
    true = X.new_tensor([blend(**row) for row in space.to_dicts(X)])
    mean, std = (part[:, 0] for part in study.predict(X))
    assert (mean - true).square().mean().sqrt() < 0.01 and std.mean() < 0.03
