"""An objective and its conditions, as functions of a model's inputs."""

import ast
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from gpsample._support.expression import Expression
from gpsample.errors import InputError
from gpsample.gp.kriging import Kriging
from gpsample.space.linear import conjuncts
from gpsample.space.space import Choice

_ENTRIES = 2**23  # of the predictions held at once


class Values(NamedTuple):
    """Of `N` points."""

    cost: Tensor  # N: the objective, with the sign that makes less better
    margins: Tensor  # N x c: at most 0 where an inequality holds, and 0 where an equality does


class Aim:
    """Minimises `sign * objective`. The margins are those of `where` and of a text constraint."""

    def __init__(self, model: Kriging, objective: str, sign: float, where: Sequence[str]) -> None:
        space, outputs, d = model.space, model.declared, len(model.space)
        columns = {name: slice(k, k + 1) for k, name in enumerate(space.names)}
        pairs = zip(outputs.names, outputs.columns, strict=True)
        columns |= {name: slice(d + at.start, d + at.stop) for name, at in pairs}
        inputs = zip(space.names, space.variables, strict=True)
        self._options = {name: v.options for name, v in inputs if isinstance(v, Choice)}
        for text in (objective, *where):
            if not isinstance(text, str):
                raise InputError(f"an objective or a condition must be a text, got {text!r}")
        self.model, self.sign = model, sign
        self.objective = Expression(objective, columns, self._options, "objective")
        self.conditions = [Expression(text, columns, self._options, "condition") for text in where]
        self._where = [(e, part) for e in self.conditions for part in conjuncts(e.tree)]
        self._parts = list(self._where)
        if own := getattr(space.constraint, "expression", None):
            self._parts += [(own, part) for part in conjuncts(own.tree)]
        equations = [self._is_equation(part) for _, part in self._parts]
        self.is_equality = torch.tensor(equations, dtype=torch.bool, device="cpu")
        self.is_asked = torch.arange(len(equations), device="cpu") < len(self._where)

    @torch.no_grad()
    def __call__(self, X: Tensor) -> Values:
        costs, margins = [], []
        for chunk in X.split(max(1, _ENTRIES // self.model.num_outputs)):
            rows = torch.cat([chunk, self.model.posterior(chunk).mean.cpu()], dim=1)
            costs.append(
                (self.sign * self.objective(rows)).nan_to_num(math.inf, math.inf, math.inf)
            )
            own = [self._margin(whole, part, rows, top=True) for whole, part in self._parts]
            margins.append(torch.cat([rows[:, :0], *(m.expand(len(rows), 1) for m in own)], dim=1))
        return Values(torch.cat(costs), torch.cat(margins).nan_to_num(1e100, 1e100, -1e100))

    def meets_inequalities(self, rows: Tensor) -> Tensor:
        """Of `where`, for `N` rows of inputs and responses."""
        met = torch.ones_like(rows[:, 0]).bool()
        for whole, part in self._where:
            met &= self._is_equation(part) or self._margin(whole, part, rows)[:, 0] <= 0
        return met

    def _is_equation(self, node: ast.expr) -> bool:
        """An equality that is not a choice of option."""
        if not isinstance(node, ast.Compare) or not isinstance(node.ops[0], ast.Eq):
            return False
        return not any(getattr(part, "id", None) in self._options for part in ast.walk(node))

    def _margin(
        self, whole: Expression, node: ast.expr, rows: Tensor, *, top: bool = False
    ) -> Tensor:
        """`N x 1`; along a curve, where it is worst."""
        match node:
            case ast.Compare(left, [ast.Eq()], [right]) if top and self._is_equation(node):
                gap = whole.value(left, rows) - whole.value(right, rows)
                return gap.gather(1, gap.abs().argmax(1, keepdim=True))
            case ast.Compare(left, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() as op], [right]):
                gap = whole.value(left, rows).double() - whole.value(right, rows).double()
                gap = gap if isinstance(op, ast.Lt | ast.LtE) else -gap
                is_strict = isinstance(op, ast.Lt | ast.Gt)
                return gap.where((gap != 0) | (not is_strict), 1e-30).amax(1, keepdim=True)
            case ast.BoolOp(ast.Or(), parts):
                margins = [self._margin(whole, part, rows) for part in parts]
                return torch.cat(torch.broadcast_tensors(*margins), 1).amin(1, keepdim=True)
            case _ if len(parts := list(conjuncts(node))) > 1:
                margins = [self._margin(whole, part, rows) for part in parts]
                return torch.cat(torch.broadcast_tensors(*margins), 1).amax(1, keepdim=True)
        return 1 - 2 * (whole.value(node, rows) != 0).all(1, keepdim=True).double()
