"""A device cannot be unregistered, so the mock GPU's tests get processes of their own."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("selection", ["test_examples", "not test_examples"])
def test_on_the_mock_gpu(selection):
    tests = Path(__file__).with_name("on_mock_gpu.py")
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-k", selection, tests]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-6000:]
