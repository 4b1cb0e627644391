"""The report's explorer: what `explorer.js` and `posterior.js` need of a model."""

import base64
import math
from importlib import resources
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpsample.analysis.page import Page
from gpsample.errors import InputError
from gpsample.freezing import javascript
from gpsample.freezing.graph import Node
from gpsample.freezing.predictor import Tracer
from gpsample.gp.engine.factor import solve_lower
from gpsample.gp.engine.process import Process
from gpsample.gp.fitting.prior import KrigingPrior
from gpsample.gp.kriging.latents import unpredictable
from gpsample.outputs.basis import Basis
from gpsample.outputs.coding import Part
from gpsample.space.constraint import TextConstraint
from gpsample.study import Study

_MOST_ENTRIES = 2_500_000  # of the Cholesky factors in one page, which take 27 MB
_MOST_POINTS = 400  # of a curve
_MOST_OUTPUTS = 24


@torch.no_grad()
def add_explorer(page: Page, study: Study, names: list[str]) -> None:
    """`names` has one for each part of the model."""
    try:
        explorer = _Explorer(study)
        data = explorer.data(names)
    except InputError as error:
        return page.text(f"There is no explorer: {error}.", aside=True)
    if explorer.no_bands:
        page.text(f"Bands are left out, as {explorer.no_bands}.", aside=True)
    if study.space.constraint and not isinstance(study.space.constraint, TextConstraint):
        page.text("The constraint is a Python function, so it is not checked here.", aside=True)
    if len(names) > _MOST_OUTPUTS:
        page.text(f"It shows the first {_MOST_OUTPUTS} outputs.", aside=True)
    own = [
        (resources.files(__package__) / f"{name}.js").read_text()
        for name in ("posterior", "explorer")
    ]
    page.program("explorer", data, [f"const FUNCTIONS = [{', '.join(explorer.functions)}];", *own])


class _Explorer:
    def __init__(self, study: Study) -> None:
        self._study, self._tracer = study, Tracer(study.model)
        self._model = model = self._tracer.model
        self._parts = model.coding.parts[:_MOST_OUTPUTS]
        members = [
            m for p in self._parts for one in model.processes[p.latents] for m in one.members
        ]
        self.no_bands = ""  # why not
        if sum(len(member) ** 2 for member in members) > 2 * _MOST_ENTRIES:
            self.no_bands = "so many runs would make this page too large"
        if not all(isinstance(member.prior, KrigingPrior) for member in members):
            self.no_bands = "the page cannot compute those of a model with fidelities or gradients"
        self.functions: list[str] = []
        self._tables: list[np.ndarray] = []

    def data(self, names: list[str]) -> dict[str, Any]:
        model, tracer, space = self._model, self._tracer, self._model.space
        text = space.constraint if isinstance(space.constraint, TextConstraint) else None
        others = [text.expression.value(part, tracer.X) for part in text.others] if text else []
        return {
            "inputs": space.describe()["inputs"],
            "start": space.middle()[0].tolist(),
            "encode": self._function(tracer.nodes(tracer.U)),
            "conditions": [
                {
                    "weights": c.weights.tolist(),
                    "limit": c.limit,
                    "equality": c.is_equality,
                    "strict": c.is_strict,
                }
                for c in (text.conditions if text else ())
            ],
            "otherConditions": self._function([tracer.nodes(value)[0] for value in others]),
            "runs": {
                "ids": [run.id for run in self._study.campaign.modelled("done")],
                "X": model.train_X.tolist(),
            },
            "outputs": [self._output(*pair) for pair in zip(self._parts, names, strict=False)],
            "tables": [base64.b64encode(t.astype("<f8").tobytes()).decode() for t in self._tables],
        }

    def _function(self, results: list[Node]) -> int:
        self.functions.append(javascript.function(results, self._tables))
        return len(self.functions) - 1

    def _table(self, values: Tensor) -> int:
        self._tables.append(values.numpy())
        return len(self._tables) - 1

    def _output(self, part: Part, name: str) -> dict[str, Any]:
        model, code = self._model, part.code
        tracer: Any = self._tracer
        pairs = zip(model.processes[part.latents], model.estimates[part.latents], strict=True)
        latents = [
            {
                "offset": p.prior.offset,
                "scale": p.prior.scale,
                "floor": self._function(tracer.nodes(unpredictable(p, estimate, tracer.U))),
                "members": [self._member(*pair) for pair in zip(p.members, p.shares, strict=True)],
            }
            for p, estimate in pairs
        ]
        shown = slice(None, None, math.ceil(code.width / _MOST_POINTS))
        runs = self._table(model.train_Y[:, part.columns][:, shown])
        found = {"name": name, "latents": latents, "runs": runs}
        if not isinstance(code, Basis):
            return found | vars(code.output)
        curve = model.declared.curves.get(name)
        return found | {
            "coordinates": (curve.coordinates if curve else np.arange(code.width))[shown].tolist(),
            "centre": self._table(code.centre[shown]),
            "shapes": self._table(code.shapes[:, shown]),
            "leftOut": self._table(code.left_out[shown]),
        }

    def _member(self, process: Process, share: float) -> dict[str, Any]:
        """Its function gives the mean; with bands, also the kernel's values and the trend's."""
        tracer: Any = self._tracer
        prior, L = process.prior, process.factor.L
        results = tracer.nodes(process.mean(tracer.U))
        if self.no_bands:
            return {"share": share, "function": self._function(results)}
        frame, triangle = torch.linalg.qr(solve_lower(L, prior.basis(process.X)))
        trend = prior.basis(tracer.U) @ torch.linalg.inv(triangle)
        results += [
            tracer.U.per_run(prior.matrix, process.X),
            *tracer.nodes(prior.diagonal(tracer.U)),
        ]
        return {
            "share": share,
            "function": self._function(results + tracer.nodes(trend)),
            "variance": prior.variance,
            "nugget": process.factor.nugget,
            "count": len(process),
            "factor": self._table(L[torch.ones_like(L).tril().bool()]),
            "frame": self._table(frame.T),
        }
