"""A stand-in for a tensor, which records in a graph what torch code does with it."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpsample.errors import InputError
from gpsample.freezing.graph import Graph, Node

_MOVES = set(
    """__getitem__ clone contiguous expand flatten index_select reshape split squeeze unbind
    unflatten unsqueeze cat stack""".split()
)
_MAKERS = set("new_ones new_zeros new_full new_tensor ones_like zeros_like full_like".split())
_AS_THEY_ARE = {"to", "pos", "round", "double"}  # only a whole index is ever rounded
_RENAMED = {"minimum": "min", "maximum": "max", "clamp_min": "max", "clamp_max": "min"}
_RENAMED |= {"truediv": "div", "remainder": "mod"}
_DIRECT = set("add sub mul div pow min max eq le neg square sqrt exp log tanh abs sin cos".split())
_DIRECT |= {"floor", "where"}


class Traced:
    """Its `ids` are those of nodes. Torch moves them about as it would the values themselves."""

    dtype, requires_grad = torch.float64, False
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, graph: Graph, ids: Tensor) -> None:
        self.graph, self.ids = graph, ids
        self.shape, self.ndim, self.device = ids.shape, ids.ndim, ids.device

    @classmethod
    def point(cls, graph: Graph, nodes: list[Node]) -> Any:
        """`1 x d`."""
        return cls(graph, torch.from_numpy(np.array([[float(node.index) for node in nodes]])))

    @classmethod
    def __torch_function__(cls, f: Any, _: Any, args: tuple, kwargs: dict | None = None) -> Any:
        given = [*args[0], *args] if isinstance(args[0], list | tuple) else args
        graph = next(value.graph for value in given if isinstance(value, Traced))
        return _call(graph, f.__name__, *args, **kwargs or {})

    def __getattr__(self, name: str) -> Any:
        if name in ("mT", "T"):
            return Traced(self.graph, getattr(self.ids, name))
        if name.startswith("_"):
            raise AttributeError(name)
        return functools.partial(_call, self.graph, name, self)

    def per_run(self, kernel: Callable[[Any, Any], Any], samples: Tensor) -> Node:
        """The kernel between this one point and each of the samples."""
        runs = Traced.point(self.graph, list(map(self.graph.column, samples.T.numpy())))
        return nodes_of(self.graph, kernel(self, runs))[0]

    def kernel_sum(
        self, kernel: Callable[[Any, Any], Any], samples: Tensor, weights: Tensor
    ) -> Any:
        graph = self.graph
        term = graph.apply("mul", graph.column(weights.numpy()), self.per_run(kernel, samples))
        return Traced.point(graph, [graph.sum(term, len(samples))])[0]

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, key: Any) -> Any:
        return Traced(self.graph, self.ids[key])

    def __bool__(self) -> bool:
        raise InputError("a kernel that branches on its inputs cannot be frozen")


def _operator(name: str) -> Callable[..., Any]:
    return lambda self, *other: _call(self.graph, f"__{name}__", self, *other)


for _name in "add sub mul truediv pow mod matmul".split():
    setattr(Traced, f"__{_name}__", _operator(_name))
    setattr(Traced, f"__r{_name}__", _operator(f"r{_name}"))
for _name in "neg pos eq ne le lt ge gt".split():
    setattr(Traced, f"__{_name}__", _operator(_name))


def nodes_of(graph: Graph, values: Any) -> list[Node]:
    """Those of a traced tensor, or of a plain one, flattened."""
    return [graph.nodes[int(i)] for i in _ids(graph, values).flatten().tolist()]


def _ids(graph: Graph, values: Any) -> Tensor:
    if isinstance(values, Traced):
        return values.ids
    numbers = torch.as_tensor(values, dtype=torch.float64, device="cpu")
    ids = [graph.number(number).index for number in numbers.flatten().tolist()]
    return numbers.new_tensor(ids).view(numbers.shape)


def _call(graph: Graph, name: str, first: Any, *rest: Any, **options: Any) -> Any:
    if name in _MOVES:
        if isinstance(first, list | tuple):
            moved = getattr(torch, name)([_ids(graph, part) for part in first], *rest, **options)
        else:
            moved = getattr(first.ids, name)(*rest, **options)
        return (
            Traced(graph, moved) if isinstance(moved, Tensor) else [Traced(graph, m) for m in moved]
        )
    if name in _MAKERS:
        return getattr(torch if name.endswith("like") else Tensor, name)(
            first.ids, *rest, **options
        )
    bare = name.strip("_")
    if name.startswith("__r"):
        bare, first, rest = bare[1:], rest[0], (first,)
    bare = _RENAMED.get(bare, bare)
    if bare in _AS_THEY_ARE:
        return first
    is_in_place = name.endswith("_") and not name.endswith("__")
    if (bare not in _DIRECT and bare not in _DERIVED) or (
        is_in_place and isinstance(first, Tensor)
    ):
        raise InputError(f"the operation {name!r} cannot be frozen")
    result = _compute(graph, bare, first, *rest, **options)
    if is_in_place:
        first.ids.copy_(result.ids)
    return first if is_in_place else result


def _compute(graph: Graph, name: str, *operands: Any, **options: Any) -> Any:
    if name in _DERIVED:
        return _DERIVED[name](Traced(graph, _ids(graph, operands[0])), *operands[1:], **options)
    ids = torch.broadcast_tensors(*(_ids(graph, operand) for operand in operands))
    rows = zip(*(part.flatten().long().tolist() for part in ids), strict=True)
    made = [graph.apply(name, *(graph.nodes[i] for i in row), **options).index for row in rows]
    return Traced(graph, ids[0].new_tensor(made).view(ids[0].shape))


def _clamp(x: Any, min: Any = None, max: Any = None) -> Any:
    x = x if min is None else x.maximum(min)
    return x if max is None else x.minimum(max)


def _sum(x: Any, dim: int, keepdim: bool = False) -> Any:
    total = sum(x.unbind(dim), x.ids.sum(dim) * 0)
    return total.unsqueeze(dim) if keepdim else total


def _matmul(a: Any, b: Any) -> Any:
    return (a * b).sum(-1) if b.ndim == 1 else (a[..., None] * b[..., None, :, :]).sum(-2)


def _cumprod(x: Any, dim: int) -> Any:
    products: list[Any] = []
    for factor in x.unbind(dim):
        products.append(products[-1] * factor if products else factor)
    return torch.stack(products, dim)


def _index_add(x: Any, dim: int, index: Tensor, source: Any) -> Any:
    parts = list(x.unbind(dim))
    for k, part in zip(index.tolist(), source.unbind(dim), strict=True):
        parts[k] = parts[k] + part
    return torch.stack(parts, dim)


_DERIVED: dict[str, Callable[..., Any]] = {
    "clamp": _clamp,
    "sum": _sum,
    "matmul": _matmul,
    "cumprod": _cumprod,
    "index_add": _index_add,
    "addcmul": lambda x, a, b, value=1: x + value * a * b,
    "addmm": lambda x, a, b: x + a @ b,
    "log1p": lambda x: (1 + x).log(),
    "mod": lambda x, y: x - y * (x / y).floor(),
    "ne": lambda x, y: 1 - (x == y),
    "ge": lambda x, y: -x <= -y,
    "lt": lambda x, y: (x <= y) - (x == y),
    "gt": lambda x, y: (x >= y) - (x == y),
    "logical_not": lambda x: x == 0,
    "logical_and": lambda x, y: (x != 0) * (y != 0),
    "logical_or": lambda x, y: (x != 0).maximum(y != 0),
}
