"""The inputs that a response depends on, by stepwise selection with a plain kernel."""

import math
from typing import NamedTuple

import numpy as np

from gpsample.gp.fitting.search import Search
from gpsample.gp.fitting.targets import Targets
from gpsample.gp.kernels.catalogue import FAMILIES
from gpsample.gp.rules import RULES


class _Choice(NamedTuple):
    cost: float  # minus the log likelihood, plus the price of the inputs
    inputs: list[int]
    x: np.ndarray  # their log lengths, then any parameter of the noise


def active_inputs(data: Targets, start: np.ndarray) -> list[int]:
    """Of the one response in `data`, given the parameters of a plain fit in all inputs.

    Among many inputs a plain fit lets inert ones explain chance, and can hide a weak active one.
    So inputs are dropped, then a few are offered again, for as long as that pays.
    """
    d = data.width
    best = _pruned(data, list(range(d)), start)
    while len(best.inputs) < d:
        widened = _pruned(data, *_offered(data, best))
        if widened.cost > best.cost - 1:
            break
        best = widened
    return best.inputs


def _search(data: Targets, inputs: list[int]) -> Search:
    return Search(FAMILIES["matern52"](len(inputs)), data.in_inputs(inputs))


def _pruned(data: Targets, inputs: list[int], x: np.ndarray) -> _Choice:
    """The best choice along the way, as the inputs of the longest lengths are dropped."""
    price, tried = math.log(data.width) + RULES.input_price, []
    while True:
        search, k = _search(data, inputs), len(inputs)
        x, cost = search.refined(x)
        tried.append(_Choice(cost + price * k, inputs, x))
        best = min(tried, key=lambda choice: choice.cost)
        if k == 1 or tried[-1].cost > best.cost + 2 * RULES.hopeless:
            return best
        kept = np.sort(np.argsort(x[:k])[: min(k - 1, math.ceil(2 * k / 3))])
        inputs, x = [inputs[i] for i in kept], np.r_[x[kept], x[k:]]


def _offered(data: Targets, choice: _Choice) -> tuple[list[int], np.ndarray]:
    """These inputs and the four others that the likelihood pulls at most, with a start for all."""
    d, k = data.width, len(choice.inputs)
    search = _search(data, list(range(d)))
    x = np.r_[np.full(d, search.family.parameters[0].high), choice.x[k:]]
    x[choice.inputs] = choice.x[:k]
    pulls = search.gradient(x)[:d]
    others = [i for i in np.argsort(-pulls).tolist() if i not in choice.inputs][:4]
    x[others] = np.median(choice.x[:k]) + 1
    inputs = sorted(choice.inputs + others)
    return inputs, np.r_[x[inputs], x[d:]]
