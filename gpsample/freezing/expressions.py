"""A graph as statements of a language that has infix operators."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from gpsample.freezing.graph import Node, named_steps, needed

_INFIX = {"add": ("+", 1), "sub": ("-", 1), "mul": ("*", 2), "div": ("/", 2)}


@dataclass(frozen=True)
class Loop:
    """What one sum, or one result that varies with the run, takes for each run."""

    term: Node
    columns: list[Node]
    steps: list[Node]  # that have names


class Speller:
    """Spells the nodes behind `results`. `calls` has a format for each operation but the infix.

    Attributes:
        names: How each input, column and named step is spelled; the writer fills it in.
        steps: The named steps and sums that do not vary with the run, in order.
    """

    def __init__(
        self, results: Sequence[Node], calls: Mapping[str, str], longest: int = 12
    ) -> None:
        self._calls, self._named = calls, named_steps(results, longest)
        self.names: dict[Node, str] = {}
        self.steps = [node for node in needed(results) if node in self._named and not node.runs]
        self.inputs = [node for node in needed(results) if node.kind == "input"]

    def loop(self, term: Node) -> Loop:
        nodes = needed([term], per_run=True)
        columns = [node for node in nodes if node.kind == "column"]
        return Loop(term, columns, [node for node in nodes if node in self._named])

    def define(self, node: Node, prefix: str) -> tuple[str, str]:
        """A new name for a step, and its expression."""
        text = self.expression(node)
        self.names[node] = f"{prefix}{node.index}"
        return self.names[node], text

    def use(self, node: Node) -> str:
        """A node's name if it has one, else its expression."""
        if node.kind == "number":
            return f"({number(node.value)})" if node.value < 0 else number(node.value)
        return (
            self.names[node] if node in self._named or not node.arguments else self.expression(node)
        )

    def expression(self, node: Node) -> str:
        if node.kind not in _INFIX:
            return self._calls[node.kind].format(*map(self.use, node.arguments))
        (sign, binding), (left, right) = _INFIX[node.kind], node.arguments
        return f"{self._operand(left, binding)} {sign} {self._operand(right, binding + 1)}"

    def _operand(self, node: Node, binding: int) -> str:
        is_loose = (
            node.kind in _INFIX and node not in self._named and _INFIX[node.kind][1] < binding
        )
        return f"({self.use(node)})" if is_loose else self.use(node)


def number(value: float) -> str:
    """With every digit. Only a bound that never binds is infinite."""
    return repr(value) if math.isfinite(value) else repr(math.copysign(1e308, value))


def wrapped(values: Iterable[float], indent: str) -> Iterator[str]:
    """Numbers, four to a line, each followed by a comma."""
    texts = list(map(number, values))
    for start in range(0, len(texts), 4):
        yield f"{indent}{', '.join(texts[start : start + 4])},"


def comment_lines(lines: Iterable[str], unsafe: str = "") -> Iterator[str]:
    """Text as short lines, in which no character can end a comment or hide what follows."""
    for line in lines:
        safe = "".join(
            c if c.isprintable() and c not in unsafe else f"<U+{ord(c):04X}>" for c in line
        )
        yield from textwrap.wrap(safe, 96, subsequent_indent=" " * 6) or [""]
