"""The explorer, in a real browser, predicts what the study does."""

import html
import json
import re
import shutil
import subprocess

import pytest
import torch

from gpsample import Choice, Curve, Integer, Output, Real, Space, Study
from gpsample.analysis import explorer
from gpsample.analysis.page import Page
from tests.support import box, close, rough

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")

DRIVER = """<script>
(async () => {
  const seen = [];
  for (const moves of %s) {
    for (const [id, value] of Object.entries(moves)) {
      document.getElementById(id).value = value;
      document.getElementById(id).dispatchEvent(new Event("input"));
    }
    await new Promise((done) => setTimeout(done, 10));
    const all = (selector) => [...document.querySelectorAll(selector)];
    seen.push({
      numbers: all("#readout [data-mean]").map((row) => ({...row.dataset})),
      figures: all("svg").map((svg) => JSON.parse(svg.dataset.points || "[]")),
      nearest: all("#nearest td:first-child").map((cell) => +cell.textContent),
      names: all(".cards span").map((span) => span.textContent),
      warning: document.querySelector(".warning").textContent,
    });
  }
  document.body.textContent = JSON.stringify(seen);
})();
</script>"""


def browse(study, steps, folder):
    page = Page("test")
    explorer.add_explorer(page, study, study.outputs)
    (folder / "p.html").write_text(page.html() + DRIVER % json.dumps(steps), encoding="utf-8")
    flags = "--headless --no-sandbox --disable-gpu --virtual-time-budget=5000 --dump-dom".split()
    flags += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = ["chromium", *flags, f"--user-data-dir={folder}", (folder / "p.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    return json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.S)[1]))


def assert_shown(points, study, X, columns):
    expected = study.predict(X)[0], *study.interval(X)
    for key, values in zip(("mean", "low", "high"), expected, strict=True):
        close(X.new_tensor([float(p[key]) for p in points]), values[:, columns].flatten(), 1e-6)


def test_the_default_model_follows_its_sliders(tmp_path):
    study = Study(box(2))
    X = study.space.sample(30)
    study.tell(X, rough(X) + 2 * (X[:, 0] > 0.6))
    (seen,) = browse(study, [{"input-0": 0.625, "input-1": 0.25}], tmp_path)
    x = X.new_tensor([[0.625, 0.25]])
    assert_shown(seen["numbers"], study, x, [0])
    along = X.new_tensor([[0.625, p["at"]] for p in seen["figures"][2]])
    assert_shown(seen["figures"][2], study, along, [0])
    assert seen["nearest"] == ((X - x).norm(dim=1).argsort()[:5] + 1).tolist()


def test_the_bands_hold_a_roughness_that_varies(tmp_path):
    study = Study(box(1))
    X = study.space.sample(120)
    study.tell(X, (3 * X).cos() + 0.01 * (3.5 * X).exp() * (1e5 * X**2).sin())
    (estimate,) = study.model.estimates
    assert estimate.roughness and estimate.screening.noise_slopes
    (seen,) = browse(study, [{"input-0": 0.875}], tmp_path)
    assert_shown(seen["numbers"], study, X.new_tensor([[0.875]]), [0])


def test_every_kind_of_input_and_output_with_a_mixture(tmp_path):
    inputs = dict.fromkeys("abc", (0, 1)) | {"</script><!--": Real(1, 100, log=True)}
    inputs |= {"n": Integer(0, 4), "kind": Choice(["<b>x", "y", "z"])}
    space = Space(inputs, "a + b + c == 1 and (n % 2 == 1 or kind != 'z')")
    outputs = {"rate": Output(log=True), "share": Output(low=0, high=1), "trace": Curve(6)}
    study, X = Study(space, outputs=outputs, kernel="matern32"), space.sample(30)
    U = space.encode(X)
    trace = (U[:, :1] * torch.arange(6)).sin() + U[:, -1:]
    study.tell(X, torch.cat([(4 * U[:, 3:4]).exp(), (3 * U[:, 1:2]).clamp(0, 1), trace], 1))
    steps = [
        {"input-0": 0.5, "input-3": 0.5, "input-4": 0.5, "input-5": 1},
        {"output": 2},
        {"input-5": 2},
    ]
    numbers, curve, broken = browse(study, steps, tmp_path)
    x = space.moved(space.middle(), [0, 3, 4, 5], X.new_tensor([[0.5, 10, 2, 1]]))
    assert numbers["names"] == list(space.names) and not numbers["warning"]
    for j in (0, 1):
        assert_shown(numbers["numbers"][j : j + 1], study, x, [j])
    assert_shown(curve["figures"][0], study, x, slice(2, None))
    levels = X.new_tensor([[p["at"]] for p in numbers["figures"][2]])
    assert_shown(
        numbers["figures"][2], study, space.moved(x.repeat(len(levels), 1), [1], levels), [0]
    )
    assert [p["at"] for p in numbers["figures"][6]] == [0, 1] and "constraint" in broken["warning"]
