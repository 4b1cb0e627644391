"""The linear conditions that a constraint's text holds."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

OPPOSITES: dict[type, type[ast.cmpop]] = {ast.Eq: ast.NotEq, ast.Lt: ast.GtE, ast.Gt: ast.LtE}
OPPOSITES |= {opposite: op for op, opposite in OPPOSITES.items()}


@dataclass(frozen=True, eq=False)
class Condition:
    """`weights @ x <= limit`, or `== limit`."""

    weights: np.ndarray  # d
    limit: float
    is_equality: bool = False
    is_strict: bool = False


def conjuncts(node: ast.expr) -> Iterator[ast.expr]:
    """The conditions that must all hold: the parts of `and`, and the links of a chain."""
    match node:
        case ast.BoolOp(ast.And(), parts):
            for part in parts:
                yield from conjuncts(part)
        case ast.Compare(first, ops, rest):
            for left, op, right in zip([first, *rest], ops, rest, strict=False):
                yield ast.Compare(left, [op], [right])
        case _:
            yield node


def is_truth(node: ast.expr) -> bool:
    return isinstance(node, ast.Compare | ast.BoolOp) or (
        isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    )


def as_logic(left: ast.expr, op: ast.cmpop, right: ast.expr) -> ast.expr:
    """A comparison of two truths, such as the implication `p <= q`, by `and`, `or` and `not`."""
    not_left, not_right = (ast.UnaryOp(ast.Not(), side) for side in (left, right))
    match op:
        case ast.LtE():
            return ast.BoolOp(ast.Or(), [not_left, right])
        case ast.GtE():
            return ast.BoolOp(ast.Or(), [left, not_right])
        case ast.Eq():
            return ast.BoolOp(ast.And(), [as_logic(left, o, right) for o in (ast.LtE(), ast.GtE())])
    return ast.UnaryOp(ast.Not(), as_logic(left, OPPOSITES[type(op)](), right))


class Reader:
    """Reads conditions on the numeric inputs, whose `columns` among `d` are given by name."""

    def __init__(self, columns: Mapping[str, int], d: int) -> None:
        self._columns, self._d = columns, d

    def conditions(self, node: ast.expr) -> list[Condition]:
        """What one comparison says; nothing unless it is linear."""
        match node:
            case ast.Compare(left, [ast.Gt() | ast.GtE() as op], [right]):
                turned = ast.Lt() if isinstance(op, ast.Gt) else ast.LtE()
                return self.conditions(ast.Compare(right, [turned], [left]))
            case ast.Compare(
                ast.Call(ast.Name(id="abs"), [inner]), [ast.Lt() | ast.LtE() as op], [right]
            ):
                sides = inner, ast.UnaryOp(ast.USub(), inner)
                both = [c for s in sides for c in self.conditions(ast.Compare(s, [op], [right]))]
                return both if len(both) == 2 else []
            case ast.Compare(left, [ast.Lt() | ast.LtE() | ast.Eq() as op], [right]):
                with np.errstate(all="ignore"):
                    form = self._form(ast.BinOp(left, ast.Sub(), right))
                if np.isfinite(form).all() and form[1:].any():
                    kinds = isinstance(op, ast.Eq), isinstance(op, ast.Lt)
                    return [Condition(form[1:], -float(form[0]), *kinds)]
        return []

    def _form(self, node: ast.expr) -> np.ndarray:
        """The constant, then each input's weight; NaN if `node` is not linear."""
        form = np.zeros(1 + self._d)
        match node:
            case ast.Constant(value=int() | float() as number):
                form[0] = number
                return form
            case ast.Name(id=name) if name in self._columns:
                form[1 + self._columns[name]] = 1
                return form
            case ast.UnaryOp(ast.USub() | ast.UAdd() as op, operand):
                return self._form(operand) * (-1 if isinstance(op, ast.USub) else 1)
            case ast.BinOp(left, op, right):
                return _combined(self._form(left), op, self._form(right))
        return form * np.nan


def _combined(left: np.ndarray, op: ast.operator, right: np.ndarray) -> np.ndarray:
    left_is_number, right_is_number = not left[1:].any(), not right[1:].any()
    match op:
        case ast.Add():
            return left + right
        case ast.Sub():
            return left - right
        case ast.Mult() if left_is_number or right_is_number:
            return left[0] * right if left_is_number else left * right[0]
        case ast.Div() if right_is_number:
            return left / right[0]
        case ast.Pow() if left_is_number and right_is_number:
            return np.r_[left[0] ** right[0], left[1:]]
    return left * np.nan
