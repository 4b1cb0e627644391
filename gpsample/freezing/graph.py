"""Arithmetic on the inputs of one point, with sums over the runs."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# What each operation does to numbers. A truth value is 0 or 1.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "eq": np.equal,
    "le": np.less_equal,
    "where": np.where,
    "neg": np.negative,
    **{name: getattr(np, name) for name in "square sqrt exp log tanh abs sin cos floor".split()},
}


@dataclass(frozen=True, eq=False)
class Node:
    """An operation on `arguments`, or one of four other kinds.

    A `number` is its `value`, and an `input` has its index there. A `column` has a value for each
    run. A `sum` adds its argument over the runs.
    """

    index: int  # higher than that of each argument
    kind: str
    arguments: tuple["Node", ...] = field(default=(), repr=False)
    value: Any = None
    runs: int = 0  # how many values it has, if it varies with the run


class Graph:
    """Makes each node once, and works out whatever does not depend on the inputs."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[tuple, Node] = {}

    def number(self, value: float) -> Node:
        return self._node(("number", float(value)), "number", value=float(value))

    def input(self, k: int) -> Node:
        return self._node(("input", k), "input", value=k)

    def column(self, values: np.ndarray) -> Node:
        values = np.array(values, dtype=float)
        if (values == values[0]).all():
            return self.number(values[0])
        return self._node(("column", values.tobytes()), "column", value=values, runs=len(values))

    def sum(self, term: Node, runs: int) -> Node:
        if not term.runs:
            return self.apply("mul", term, self.number(runs))
        return self._node(("sum", term.index), "sum", (term,))

    def apply(self, kind: str, *arguments: Node) -> Node:
        if all(a.kind in ("number", "column") for a in arguments):
            with np.errstate(all="ignore"):
                value = OPERATIONS[kind](*(a.value for a in arguments))
            return self.column(value) if np.ndim(value) else self.number(value)
        first, *_, last = *arguments, arguments[-1]
        match kind, *(a.value if a.kind == "number" else None for a in arguments):
            case ("add" | "sub", _, 0) | ("mul" | "div", _, 1) | ("mul", 0, _):
                return first
            case ("add", 0, _) | ("mul", 1, _) | ("mul", _, 0):
                return last
        key, runs = (kind, *(a.index for a in arguments)), max(a.runs for a in arguments)
        return self._node(key, kind, arguments, runs=runs)

    def _node(self, key: tuple, kind: str, arguments: tuple = (), **fields: Any) -> Node:
        if key not in self._known:
            self._known[key] = Node(len(self.nodes), kind, arguments, **fields)
            self.nodes.append(self._known[key])
        return self._known[key]


def needed(results: Iterable[Node], *, per_run: bool = False) -> list[Node]:
    """The nodes that these depend on, in order; if `per_run`, only those that vary with the run."""
    found, waiting = set(), list(results)
    while waiting:
        if (node := waiting.pop()) not in found and (node.runs or not per_run):
            found.add(node)
            waiting += node.arguments
    return sorted(found, key=lambda node: node.index)


def named_steps(results: Sequence[Node], longest: int) -> set[Node]:
    """The operations that need a variable or a cell: those that are used twice, or from inside a
    sum, or that would make an expression of more than `longest` parts."""
    nodes = needed(results)
    uses = Counter(argument for node in nodes for argument in node.arguments) + Counter(results)
    named = {a for node in nodes if node.runs for a in node.arguments if not a.runs}
    named |= {node for node in nodes if uses[node] > 1 or node.kind == "sum"}
    sizes: dict[Node, int] = {}
    for node in nodes:
        for argument in sorted(node.arguments, key=sizes.__getitem__, reverse=True):
            if sum(1 if a in named else sizes[a] for a in node.arguments) >= longest:
                named.add(argument)
        sizes[node] = 1 + sum(1 if a in named else sizes[a] for a in node.arguments)
    return {node for node in named if node.arguments}
