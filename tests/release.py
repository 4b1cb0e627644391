"""Records what a release promises, for `test_promises.py` to hold later code to.

In a checkout of the release, with this file from any later one:

    PYTHONPATH=. python path/to/tests/release.py interface path/to/tests/data/interface-NAME.json
    PYTHONPATH=. python path/to/tests/release.py files path/to/tests/data/files-NAME

The tests find every record so named. Never record an earlier release again with later code.
"""

import ast
import inspect
import json
import math
import pkgutil
import re
import sys
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import click
import torch

import gpsample
from gpsample import Choice, Curve, Integer, Kriging, Output, Real, Space, Study, criteria, problems
from gpsample.cli import main

ROOT = Path(gpsample.__file__).parents[1]
NAMED_KERNELS = """stationary gaussian matern52 matern32 exponential power_exponential cubic_spline
    matern52_product matern32_product exponential_product power_exponential_product""".split()
PROTOCOLS = ("__call__", "__len__", "__and__", "__or__", "__add__", "__mul__", "__rmul__")
_NAME = re.compile(r"`(\w+)`")


def examples() -> dict[str, Any]:
    """Objects whose members exist only on an instance, under the names that the record uses."""
    seen = {}

    class Spy(criteria.Criterion):
        def formula(self, at):
            def score(x):
                seen.update(at=at, x=x)
                return x.distance

            return score

    X = torch.linspace(0, 1, 6, dtype=torch.float64)[:, None]
    model = Kriging(X, X.sin(), kernel="matern52").fit()
    Spy(model).score(X[:3] + 0.05)
    return seen | {
        "gpsample.Kriging": model,
        "gpsample.DependentKriging": gpsample.DependentKriging(X, torch.cat([X.sin(), X], 1)),
        "gpsample.Space": Space([(0, 1)]),
        "gpsample.Study": Study([(0, 1)]),
        "gpsample.Real": Real(0, 1),
        "gpsample.Integer": Integer(0, 3),
        "gpsample.Choice": Choice(["a", "b"]),
        "gpsample.Output": Output(),
        "gpsample.Curve": Curve(3),
        "gpsample.cross_validate": gpsample.cross_validate(model),
        "gpsample.problems.Problem": problems.get("farhang_mehr"),
    }


def find(path: str, instances: dict[str, Any]) -> Any:
    """What a dotted path names. Raises `AttributeError` if there is no such thing."""
    owner, _, member = path.rpartition(".")
    if not owner:
        return instances.get(path, gpsample)
    if owner.startswith("gpsample"):
        try:
            return pkgutil.resolve_name(path)
        except AttributeError:
            parent = instances[owner] if owner in instances else pkgutil.resolve_name(owner)
    else:
        parent = find(owner, instances)
    if member in getattr(parent, "__dataclass_fields__", ()):
        return None
    return getattr(parent, member)


def describe(thing: Any) -> str:
    """A signature without its annotations, or the kind of a thing that has none."""
    if inspect.ismodule(thing):
        return "module"
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return "exception: " + " ".join(base.__name__ for base in thing.__mro__[1:-2])
    if not (inspect.isclass(thing) or inspect.isroutine(thing)):
        return "value"
    plain = [
        p.replace(annotation=p.empty, default=_stable(p.default))
        for p in inspect.signature(thing).parameters.values()
    ]
    return str(inspect.Signature(plain))


def _stable(default: Any) -> Any:
    """A default whose `repr` is a literal, and the same in every process."""
    try:
        ast.literal_eval(repr(default))
    except (ValueError, SyntaxError):
        if default is not inspect.Parameter.empty:
            return re.sub(r" at 0x\w+", "", repr(default))
    return default


def commands() -> dict[str, str]:
    """Each command, argument (by position) and flag, with what it takes."""
    found = {}
    for name, command in {"gpsample": main, **main.commands}.items():
        found[name] = "command"
        arguments = [p for p in command.params if isinstance(p, click.Argument)]
        for p in command.params:
            info = p.to_info_dict()
            facts = [
                "flag" if info.get("is_flag") else p.type.name,
                f"nargs={p.nargs}",
                f"default={_stable(info['default'])!r}",
                *["repeatable"] * p.multiple,
                *["required"] * p.required,
            ]
            keys = [f"#{arguments.index(p) + 1}"] if p in arguments else p.opts + p.secondary_opts
            for key in keys:
                found[f"{name} {key}"] = " ".join(facts)
                for choice in getattr(p.type, "choices", ()):
                    found[f"{name} {key} {choice}"] = "choice"
    return found


def _rows(text: str, heading: str) -> Iterator[tuple[list[str], str]]:
    """The names in the first cell, and the second cell, of each row of a table."""
    table = text.split(f"\n| {heading} |")[1].split("\n\n")[0]
    for line in table.splitlines()[2:]:
        first, second = line.split("|")[1:3]
        yield re.findall(r"`([\w.]+)`", first), second


def _reference_names(instances: dict[str, Any]) -> Iterator[str]:
    text = (ROOT / "docs/reference.md").read_text()
    for names, cell in _rows(text, "name"):
        yield from (f"gpsample.{name}" for name in names)
        for member in set(_NAME.findall(cell)) - set(gpsample.__all__):
            paths = [f"gpsample.{name}.{member}" for name in names]
            yield from [path for path in paths if _exists(path, instances)] or paths
    for (module,), cell in _rows(text, "module"):
        yield f"gpsample.{module}"
        for name, members in re.findall(r"`(\w+)`(?: \(([^)]*)\))?", cell):
            yield f"gpsample.{module}.{name}"
            yield from (f"gpsample.{module}.{name}.{m}" for m in _NAME.findall(members))
    for names, _ in _rows(text, "`analysis.plots`"):
        yield from (f"gpsample.analysis.plots.{name}" for name in names)


def _formula_names() -> Iterator[str]:
    text = (ROOT / "docs/architecture.md").read_text().split("## Adding a criterion")[1]
    for (owner,), cell in _rows(text, "from"):
        names = re.findall(r"`([\w.]+)`", re.sub(r"\([^)]*\)", "", cell))
        yield from (f"{owner}.{name}" for name in names)
    for names, _ in _rows(text, "class attribute"):
        yield from (f"gpsample.criteria.Criterion.{name}" for name in names)


def _exists(path: str, instances: dict[str, Any]) -> bool:
    try:
        find(path, instances)
    except AttributeError:
        return False
    return True


def _imports() -> list[str]:
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.py")]
    text = "\n".join(page.read_text() for page in pages)
    found = re.findall(r"from (gpsample[\w.]*) import ([\w, ]+)", text)
    return sorted({f"from {m} import {n.strip()}" for m, names in found for n in names.split(",")})


def record_interface(target: Path) -> None:
    instances = examples()
    names = {*_reference_names(instances), *_formula_names()}
    for name in list(names):
        kind = find(name, instances)
        if inspect.isclass(kind):
            names |= {f"{name}.{method}" for method in PROTOCOLS if method in vars(kind)}
    names |= {f"gpsample.Kriging.{m}" for m in ("posterior", "fantasize", "subset_output")}
    record = {
        "names": {name: describe(find(name, instances)) for name in sorted(names)},
        "imports": _imports(),
        "commands": commands(),
        "criteria": sorted(criteria.registry.BY_NAME),
        "problems": sorted(problems.names()),
    }
    target.write_text(json.dumps(record, indent=1) + "\n")


def contents(model: Kriging, X: Any) -> dict[str, Any]:
    """What a model holds, and what it predicts at `X`."""
    mean, std = model.predict(X)
    return {
        "kernels": [fit["kernel"] for fit in model.hyperparameters],
        "noise": [float(torch.as_tensor(fit["noise"]).mean()) for fit in model.hyperparameters],
        "space": repr(model.space.variables),
        "names": list(model.space.names),
        "train_X": model.train_X.tolist(),
        "train_Y": model.train_Y.tolist(),
        "X": torch.as_tensor(X, dtype=torch.float64).tolist(),
        "mean": mean.tolist(),
        "std": std.tolist(),
    }


def runs_of(study: Study) -> list[list[Any]]:
    return [[run.id, run.status, list(run.x), run.reason] for run in study.runs]


def front(a: Any, b: Any) -> Any:
    """A response for which a flexible kernel wins."""
    return torch.as_tensor(12 * (a + b - 1)).tanh()


def _models() -> Iterator[tuple[str, Kriging]]:
    square = Space([(0, 1), (0, 1)])
    X = square.sample(60)
    a, b = X.T
    responses = [
        (9 * a).sin() * (8 * b).cos(),
        front(a, b),
        (a + b - 1).abs(),
        (14 * a).sin() + (13 * b).cos(),
        (5 * a).sin() * (4 * b).cos() + 0.3 * (-80 * ((a - 0.3) ** 2 + (b - 0.6) ** 2)).exp(),
        (3 * a + 2 * b).sin() + 0.05 * (25 * a).sin() * (a > 0.5),
    ]
    yield "families", Kriging(X, torch.stack(responses, 1), bounds=square)

    random = torch.Generator().manual_seed(0)
    errors = torch.randn(60, 2, generator=random, dtype=torch.float64)
    rough = torch.linalg.cholesky((-3 * torch.cdist(X, X)).exp()) @ errors
    yield "rough", Kriging(X[:30], rough[:30], bounds=square, noise=0)

    kinks = [(a - 0.4).abs(), (a - b).abs(), front(a, b), (a - 0.5).clamp_min(0) + b]
    yield "few-runs", Kriging(X[:11], torch.stack(kinks, 1)[:11], bounds=square)

    line = torch.linspace(0, 1, 12, dtype=torch.float64)[:, None]
    walks = errors.reshape(12, 10)[:, :6].cumsum(0)
    yield "random-walks", Kriging(line, walks, noise=0)

    noisy = torch.stack([(5 * a).sin() + b, a * b], 1)[:30] + 0.05 * errors[:30]
    noisy[3, 1] = torch.nan
    yield "estimated-noise", Kriging(X[:30], noisy, bounds=square)
    yield "known-noise", Kriging(X[:30], noisy, bounds=square, noise=[2e-3, 4e-3], trend="linear")

    mixed = Space({"load": Real(1, 100, log=True), "n": Integer(1, 6), "metal": Choice(["a", "b"])})
    X = mixed.sample(24)
    load, n, metal = X.T
    yield (
        "mixed",
        Kriging(X, torch.stack([load.log().sin() + n * metal, load / n], 1), bounds=mixed),
    )


def _featured_models() -> Iterator[tuple[str, Kriging]]:
    square = Space([(0, 1), (0, 1)])
    X = square.sample(48)
    a, b = X.T
    smooth = (3 * a).cos() + b**3
    errors = torch.randn(120, generator=torch.Generator().manual_seed(1), dtype=torch.float64)

    peak = smooth + 2 * (-((a - 0.4) ** 2 + (b - 0.55) ** 2) / 0.012).exp()
    wrong = smooth + 9 * (torch.arange(48) == 5)
    ripple = smooth + 0.05 * (977 * a + 613 * b**2).sin()
    responses = [smooth + 2 * (a + 0.6 * b**2 > 0.7), peak, wrong, ripple]
    yield "jump-peak-suspect-ripple", Kriging(X, torch.stack(responses, 1), bounds=square)

    x = Space([(0, 1)]).sample(120)
    uneven = (3 * x[:, 0]).cos() + 0.01 * (3.5 * x[:, 0]).exp() * errors
    yield "uneven-noise", Kriging(x, uneven, bounds=[(0, 1)])

    for name, second in [("parabola", a**2), ("two-levels", b.round()), ("line", 1 - a)]:
        U = torch.stack([a, second], 1)[:24]
        yield name, Kriging(U, (3 * U[:, 0]).cos() + U[:, 1] ** 3, bounds=square)

    for kernel in NAMED_KERNELS:
        yield kernel, Kriging(X[:14], (smooth + (a - b).abs())[:14], bounds=square, kernel=kernel)

    times = torch.linspace(0, 1, 12, dtype=torch.float64)
    Y = torch.cat([(4 * smooth).exp()[:, None], (a * b)[:, None], (X @ times.view(2, 6)).sin()], 1)
    declared = {"rate": Output(log=True), "share": Output(low=0, high=1), "trace": Curve(6)}
    yield "declared", Kriging(X[:20], Y[:20], bounds=square, outputs=declared)

    slopes = torch.stack([-3 * (3 * a).sin(), 3 * b**2], 1)[:, None]
    yield "gradients", Kriging(X[:9], smooth[:9], bounds=square, gradients=slopes[:9])
    coarse = Kriging(X[:30], (5 * a).sin()[:30] * b[:30], bounds=square)
    yield "levels", Kriging(X[:10], (2 * (5 * a).sin() * b + 0.3 * a**2)[:10], coarse=coarse)


def _studies(folder: Path) -> Iterator[tuple[str, Study]]:
    square = {"a": (0, 1), "b": (0, 1)}
    study = Study(square, outputs=["front"], path=folder / "study.db")
    X = study.space.sample(40)
    study.tell(X, front(*X.T))
    for _ in range(2):  # the second leaves a run that the stored fit has not seen
        X = study.ask()
        study.tell(X, front(*X.T))
    yield "study.db", study

    study = Study(square, outputs=["y"], path=folder / "gradients.db")
    yield "gradients.db", study.run(lambda a, b: (3 * a).sin() * b.exp(), 16, gradients="autograd")

    def levels(a: float, b: float, fidelity: str) -> float:
        return math.sin(5 * a) * b * (1.0 if fidelity == "fine" else 0.8) + a * (fidelity == "fine")

    costs = {"coarse": 0.2, "fine": 1}
    study = Study(square, outputs=["y"], fidelities=costs, path=folder / "levels.db")
    yield "levels.db", study.run(levels, 19)

    def traced(a: float, b: float) -> dict[str, Any]:
        trace = [math.sin(a + b * k) for k in range(5)]
        return {"rate": math.exp(3 * a - b) if a < 0.9 else math.nan, "trace": trace}

    declared = {"rate": Output(log=True), "trace": Curve(5)}
    study = Study(square, outputs=declared, path=folder / "revised.db").run(traced, 16)
    study.retract(3)
    yield "revised.db", study.revise({"b": (0, 1.5)}).run(traced, 18)


def record_files(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    expected = {}
    for name, model in chain(_models(), _featured_models()):
        model.fit().save(folder / f"{name}.json")
        expected[f"{name}.json"] = contents(model, model.space.sample(8, seed=7))
    for name, study in _studies(folder):
        study.ask()  # which stores the fit
        predicted = contents(study.model, study.space.sample(8, seed=7))
        expected[name] = predicted | {"runs": runs_of(study)}
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in expected.items()]
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    {"interface": record_interface, "files": record_files}[sys.argv[1]](Path(sys.argv[2]))
