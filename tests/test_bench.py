"""The benchmarks' own machinery. Their figures belong in the docs, not in tests."""

import argparse
import math
import shutil
import sys

import pytest
import torch

from bench import harness
from bench.device.__main__ import check, main, verdict
from bench.device.picture import Timing
from bench.device.workloads import SWEEPS
from bench.simulators import several
from bench.suite import HALVES
from tests.conftest import NO_CUDA
from tests.support import uniform


def test_results_are_resumed_not_measured_again(tmp_path):
    calls = []

    def square(x):
        calls.append(x)
        return x * x

    args = argparse.Namespace(
        json=tmp_path / "r.json", device=torch.device("cpu"), quick=False, fresh=False, jobs=1
    )
    assert harness.Results(args).get(square, 2) == 4
    assert harness.Results(args).map(square, [(2,), (3,)]) == {(2,): 4, (3,): 9}
    assert calls == [2, 3]


def test_the_suites_halves_are_apart_and_its_functions_vary():
    cases = HALVES["tuning"] + HALVES["reported"]
    assert len({case.name for case in cases}) == len(cases) >= 30
    assert all(case.function()(uniform(20, case.d)).std() > 0 for case in cases)


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
def test_the_cantilever_agrees_with_beam_theory():
    width, height, thrust = 0.03, 0.05, 2e4  # and a length of 1
    mass, deflection, stress, *frequencies, _ = several.cantilever(1, width, height, 1, 0, 0)
    weak, strong = (several.MODULUS * width * height * side**2 / 12 for side in (width, height))
    assert mass == pytest.approx(several.DENSITY * width * height)
    assert deflection == pytest.approx(1e3 * several.LOAD / 3 / strong, rel=0.03)
    bending = several.LOAD * several.MODULUS * height / 2 / strong / 1e6
    assert stress == pytest.approx(0.6**0.5 * bending, rel=0.1)  # Gauss points lie below the skin
    modes = [3.516 / (2 * math.pi) * (stiffness / mass) ** 0.5 for stiffness in (weak, strong)]
    assert frequencies == pytest.approx(modes, rel=0.03)
    factor = several.cantilever(1, width, height, 1, 0, thrust)[-1]
    assert factor == pytest.approx(math.pi**2 / 4 * weak / thrust, rel=0.03)


def test_asking_for_a_gpu_without_one_fails_plainly(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(sys, "argv", ["bench", "--device", "cuda"])
    with pytest.raises(SystemExit, match="no GPU"):
        main()


@NO_CUDA
def test_cuda_agrees_with_the_cpu():
    assert check(torch.device("cuda")) is None  # else it exits


@pytest.mark.parametrize(
    ("seconds", "said"),
    [([2, 0.5, 3], "not pay up to 30"), ([0.5, 2, 1], "from 30 runs"), ([0, 0, 0], "from 10 runs")],
)
def test_the_device_pays_from_where_it_stays_ahead(seconds, said):
    device = dict(zip((10, 20, 30), seconds, strict=True))
    assert said in verdict(Timing(SWEEPS[0], {10: 1, 20: 1, 30: 2}, device))
