"""What a kernel needs of each point, such as its warped coordinates and its amplitude.

They cost more torch calls than the kernel itself, so points that are used again keep theirs.
"""

from typing import TypeAlias

import torch
from torch import Tensor

Features: TypeAlias = tuple[Tensor, ...]  # each `... x n x k`, with a row for each point


def some(features: Features, rows: slice) -> Features:
    return tuple(part[rows] for part in features)


def joined(first: Features, second: Features) -> Features:
    return tuple(map(torch.cat, zip(first, second, strict=True)))
