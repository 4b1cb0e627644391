"""A constraint given as text: its linear conditions, and the rest."""

import ast
import copy
import math
from collections.abc import Sequence

import numpy as np

from gpsample._support.checks import Table
from gpsample._support.expression import Expression
from gpsample.errors import InputError
from gpsample.space import conditional, linear
from gpsample.space.polytope import EmptyError
from gpsample.space.region import Region
from gpsample.space.variables import Choice, Real, Variable, count_points

_ROUNDED = 1e-6  # of its terms' size, by which real inputs may miss an equality, as in float32
_EXACT = 1e-14  # the same for other conditions, which only arithmetic may break


class TextConstraint:
    """Maps `n x d` points to `n` booleans.

    Attributes:
        conditions: The linear ones, of `Real` and `Integer` inputs, that every point must meet.
        others: The remaining parts of `expression`.
        region: What the `conditions` leave of the box; None if there are none.
        groups: The parts of `expression`, gathered by the inputs that they share.
        has_other_equality: Whether an equality stands among the `others`.
    """

    def __init__(self, text: str, names: Sequence[str], variables: Sequence[Variable]) -> None:
        inputs = dict(zip(names, variables, strict=True))
        options = {name: v.options for name, v in inputs.items() if isinstance(v, Choice)}
        self.expression = Expression(text, names, options)
        columns = {name: k for k, name in enumerate(names) if name not in options}
        reader = linear.Reader(columns, len(names))
        self.text, self._variables = text, variables
        self._is_real = np.array([isinstance(v, Real) for v in variables])
        self.conditions: list[linear.Condition] = []
        self.others: list[ast.expr] = []
        self.groups, self.has_other_equality = conditional.groups(self.expression, inputs), False
        for part in linear.conjuncts(self.expression.tree):
            if found := reader.conditions(part):
                self.conditions += found
            else:
                self.has_other_equality |= any(isinstance(n, ast.Eq) for n in ast.walk(part))
                self.others.append(self._lenient(part, reader, names))
        try:
            self.region = Region(self.conditions, variables) if self.conditions else None
        except EmptyError:
            size = count_points(variables)
            where = f"{size:.0f} points" if math.isfinite(size) else "the space"
            raise InputError(
                f"the constraint allows none of {where}: within the inputs' bounds, no point "
                f"meets {text!r}"
            ) from None

    def _lenient(self, part: ast.expr, reader: linear.Reader, names: Sequence[str]) -> ast.expr:
        """With the linear equalities of real inputs within it allowing for rounding."""
        part = copy.deepcopy(part)
        for node in list(ast.walk(part)):
            match node:
                case ast.Compare(left, [ast.Eq() | ast.NotEq() as op], [right]):
                    found = reader.conditions(ast.Compare(left, [ast.Eq()], [right]))
                    if found and (weights := found[0].weights)[self._is_real].any():
                        node.left = _absolute(ast.BinOp(left, ast.Sub(), right))
                        node.ops = [ast.LtE() if isinstance(op, ast.Eq) else ast.Gt()]
                        node.comparators = [_size(_ROUNDED * weights, names)]
        return part

    def __call__(self, X: Table) -> Table:
        """For a CPU tensor."""
        return X.new_tensor(self.allows(X.detach().double().numpy())).bool()

    def allows(self, points: np.ndarray) -> np.ndarray:
        allowed = np.ones(len(points), dtype=bool)
        for condition in self.conditions:
            excess = points @ condition.weights - condition.limit
            size = np.abs(points) @ np.abs(condition.weights)
            if condition.is_equality:
                rounded = condition.weights[self._is_real].any()
                allowed &= np.abs(excess) <= (_ROUNDED if rounded else _EXACT) * size
            else:
                allowed &= excess < 0 if condition.is_strict else excess <= _EXACT * size
        for other in self.others:
            allowed &= self.expression.value(other, points)[:, 0] != 0
        return allowed

    def rebalanced(self, X: np.ndarray, held: Sequence[int]) -> np.ndarray:
        """`n x d` points put back on the equalities, by the real inputs other than those `held`.

        Each moves in proportion to its height above its lower bound, so the other parts of a
        mixture keep their ratios (Piepel 1982).
        """
        equalities = [condition for condition in self.conditions if condition.is_equality]
        if not equalities:
            return X
        A = np.array([c.weights for c in equalities])
        low, high = np.array([(v.low, v.high) for v in self._variables]).T
        give = ((X - low).clip(0) + 1e-9 * (high - low)) * self._is_real
        give[:, list(held)] = 0
        shortfall = np.array([c.limit for c in equalities]) - X @ A.T
        pulls = give[:, :, None] * A.T  # n x d x equalities
        moved = X + (pulls @ np.linalg.pinv(A @ pulls) @ shortfall[..., None])[..., 0]
        inside = moved.clip(low, high)
        return np.where(np.abs(moved - inside) <= 1e-8 * (high - low), inside, moved)


def _absolute(node: ast.expr) -> ast.expr:
    return ast.Call(ast.Name("abs"), [node], [])


def _size(weights: np.ndarray, names: Sequence[str]) -> ast.expr:
    """`abs(weights) @ abs(x)`."""
    total: ast.expr = ast.Constant(0)
    for k in np.flatnonzero(weights).tolist():
        term = ast.BinOp(ast.Constant(float(weights[k])), ast.Mult(), ast.Name(names[k]))
        total = ast.BinOp(total, ast.Add(), _absolute(term))
    return total
