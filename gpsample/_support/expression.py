"""Constraints written as text, which a study's file can hold. They are parsed, never executed."""

import ast
import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from gpsample.errors import InputError

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: torch.logical_not,
    ast.And: torch.logical_and,
    ast.Or: torch.logical_or,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_FUNCTIONS = {name: getattr(torch, name) for name in ("abs", "sqrt", "exp", "log", "sin", "cos")}


class Expression:
    """A condition on the inputs `names`, of which some have `options`, as a function of points."""

    def __init__(
        self, text: str, names: Sequence[str], options: Mapping[str, Sequence[Any]]
    ) -> None:
        self.text, self._names, self._options = text, list(names), options
        try:
            self.tree = ast.parse(text.strip(), mode="eval").body
            result = self(torch.zeros(1, len(names), dtype=torch.float64, device="cpu"))
        except (SyntaxError, RuntimeError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"cannot read the constraint {text!r}: {error}") from None
        if result.dtype != torch.bool:
            raise InputError(f"the constraint {text!r} must be a comparison, such as 'a + b <= 1'")

    def __call__(self, X: Tensor) -> Tensor:
        return self._value(self.tree, X).expand(len(X))

    def _value(self, node: ast.expr, X: Tensor) -> Tensor:
        match node:
            case ast.Constant(value=int() | float() as number):
                return X.new_tensor(number)
            case ast.Name(id=name):
                if name not in self._names:
                    raise InputError(f"{name!r} is none of the inputs {self._names}")
                column = X[:, self._names.index(name)]
                if name not in self._options:
                    return column
                if any(isinstance(option, str) for option in self._options[name]):
                    raise InputError(f"compare {name!r} with an option in quotes, by == or !=")
                return X.new_tensor(self._options[name])[column.long()]
            case ast.Compare(
                ast.Name(id=name), [ast.Eq() | ast.NotEq() as op], [ast.Constant(str() as text)]
            ):
                if text not in self._options.get(name, ()):
                    raise InputError(f"{text!r} is not an option of {name!r}")
                column = X[:, self._names.index(name)]
                return _OPERATORS[type(op)](column, self._options[name].index(text))
            case ast.Compare(left, ops, rest) if all(type(op) in _OPERATORS for op in ops):
                sides = [self._value(side, X) for side in (left, *rest)]
                links = (_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
                return functools.reduce(torch.logical_and, links)
            case ast.BoolOp(op, parts):
                return functools.reduce(_OPERATORS[type(op)], (self._value(p, X) for p in parts))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._value(left, X), self._value(right, X))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._value(operand, X))
            case ast.Call(ast.Name(id=name), [argument], []) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self._value(argument, X))
        raise InputError(
            f"{ast.unparse(node)!r} is not allowed; use + - * / ** %, comparisons, and, or, not, "
            + ", ".join(_FUNCTIONS)
        )
