"""Nodes of a graph as a JavaScript function, for the report's explorer."""

from collections.abc import Sequence

import numpy as np

from gpsample.freezing.expressions import Speller
from gpsample.freezing.graph import Node

_CALLS = {
    **{f: f"Math.{f}({{}})" for f in "sqrt exp log tanh abs sin cos floor".split()},
    **{f: f"Math.{f}({{}}, {{}})" for f in ("pow", "min", "max")},
    "square": "square({})",
    "neg": "(-({}))",
    "eq": "(+({} === {}))",
    "le": "(+({} <= {}))",
    "where": "({} ? {} : {})",
}


def function(results: Sequence[Node], tables: list[np.ndarray]) -> str:
    """`(x, T) => [...]`, with an array for a result that varies with the run.

    It reads `T`, the flattened `tables`, to which it adds its own. It holds no user's text.
    """
    speller, lines = Speller(results, _CALLS), ["(x, T) => {", "const square = (a) => a * a;"]
    speller.names |= {node: f"x[{node.value}]" for node in speller.inputs}

    def loop(term: Node, statement: str) -> None:
        parts = speller.loop(term)
        tables.append(np.array([column.value for column in parts.columns]).T)
        speller.names |= {column: f"c[j + {k}]" for k, column in enumerate(parts.columns)}
        steps = ["const {} = {};".format(*speller.define(step, "r")) for step in parts.steps]
        start = f"let i = 0, j = 0, c = T[{len(tables) - 1}]"
        head = f"for ({start}; i < {term.runs}; i++, j += {len(parts.columns)}) {{"
        lines.extend([head, *steps, f"{statement} {speller.use(term)};", "}"])

    for node in speller.steps:
        if node.kind == "sum":
            lines.append(f"let t{node.index} = 0;")
            loop(node.arguments[0], f"t{node.index} +=")
            speller.names[node] = f"t{node.index}"
        else:
            lines.append("const {} = {};".format(*speller.define(node, "t")))
    for node in dict.fromkeys(node for node in results if node.runs):
        lines.append(f"const v{node.index} = new Float64Array({node.runs});")
        loop(node, f"v{node.index}[i] =")
    values = (f"v{node.index}" if node.runs else speller.use(node) for node in results)
    return "\n".join([*lines, f"return [{', '.join(values)}];", "}"])
