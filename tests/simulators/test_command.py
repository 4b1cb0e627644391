import json
import math
import sys
import time
from pathlib import Path

import pytest

from gpsample.errors import InputError, SimulationError
from gpsample.simulators.command import Command
from gpsample.simulators.responses import parse


@pytest.mark.parametrize(
    "text",
    [
        "step 1 2\n1.5 -2e3\n",
        "1.5\n-2000",
        "[1.5, -2000]",
        "Lift = 9\nmax lift = 7\r\nLIFT=1.5 N\n  drag :  -2.0D+03 at= 4\ndone in 3 s",
        "lift=1.5, drag=-2e3",
        "\x1b[32mlift = 1.5\x1b[0m drag = \N{MINUS SIGN}2000",
        'starting\n{\n "drag": -2000,\n "mesh": {"n": 4},\n "lift": 1.5\n}\nbye',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_responses_are_found(text, encoding):
    assert parse(text.encode(encoding), ["lift", "drag"]) == [1.5, -2000]


def test_a_missing_response_is_nan_and_an_unclear_one_an_error():
    lift, drag = parse(b"lift = 2", ["lift", "drag"])
    assert lift == 2 and math.isnan(drag)
    for text, message in [
        (b"", "empty"),
        (b"1 2", "'1 2'"),
        (b"y = 1,5", "'1,5'"),
        (b"y = 3k", "'3k'"),
        (b'{"y": [1]}', "must be a number"),
    ]:
        with pytest.raises(SimulationError, match=message):
            parse(text, ["y"])


def python(tmp_path, script, *arguments, example=None, **options):
    arguments = [sys.executable, "-S", "-c", script, *arguments]
    return Command(arguments, example or {"a": 0.5}, ["y"], tmp_path / "runs", **options)


def test_inputs_stay_text_and_other_braces_stay(tmp_path):
    inputs = {"a": 1 / 3, "kind": "x y; touch {a} $(z)"}
    (tmp_path / "in.txt.template").write_bytes(b"\xb5 {a:.2f} {other} {kind}\r\n")
    script = (
        "import sys, json; json.dump(sys.argv[1:], open('argv', 'w')); open('r', 'w').write('4')"
    )
    options = {"example": inputs, "templates": [tmp_path / "in.txt.template"], "result": "r"}
    assert python(tmp_path, script, "--a={a}", "{kind}", **options)(7, inputs) == [4]
    folder = tmp_path / "runs" / "0007"
    assert json.loads((folder / "argv").read_text()) == [f"--a={1 / 3!r}", inputs["kind"]]
    assert (folder / "in.txt").read_bytes() == b"\xb5 0.33 {other} x y; touch {a} $(z)\r\n"


def test_a_finished_attempt_is_not_run_again(tmp_path):
    command = python(tmp_path, "import time; print(time.time())")
    assert command(1, {"a": 0.5}) == command(1, {"a": 0.5}) != command(1, {"a": 0.6})
    other = python(tmp_path, "import time; print(time.time())", study="another")
    assert other(1, {"a": 0.5}) != command(1, {"a": 0.5})


def test_a_failure_quotes_the_solver_and_keeps_each_attempts_logs(tmp_path):
    command = python(tmp_path, "raise SystemExit('mesh is inverted')")
    for folder in ("0001", "0001.2"):
        with pytest.raises(SimulationError, match=f"exit code 1: mesh is inverted.*{folder}"):
            command(1, {"a": 0.5})
    with pytest.raises(InputError, match="'no-such-solver' was not found"):
        Command(["no-such-solver"], {"a": 0}, ["y"], tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_timeout_ends_the_whole_process_group(tmp_path):
    script = "(trap '' TERM; exec sleep 60) & echo $! > child; wait"
    with pytest.raises(SimulationError, match="timed out after 1 s"):
        Command(["sh", "-c", script], {"a": 0}, ["y"], tmp_path, timeout=1)(1, {"a": 0})
    state = Path(f"/proc/{(tmp_path / '0001' / 'child').read_text().strip()}/stat")
    time.sleep(0.5)
    assert not state.exists() or state.read_text().split()[2] == "Z"
