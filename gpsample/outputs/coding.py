"""Between a run's `M` columns and the `k` responses, or latents, that a model fits."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from gpsample.outputs import basis
from gpsample.outputs.basis import Basis
from gpsample.outputs.declarations import PLAIN, Output, Outputs
from gpsample.outputs.scalar import Scalar


@dataclass(frozen=True)
class Part:
    """A number, a curve, or undeclared outputs that share a basis."""

    code: Scalar | Basis
    outputs: slice
    columns: slice
    latents: slice


class Coding:
    """The numbers' latents come first, in their order, and then the components of each basis.

    Args:
        bases: By the index of its output; one for all outputs if they are not declared.
    """

    def __init__(self, outputs: Outputs, bases: Mapping[int, Basis] | None = None) -> None:
        self.outputs, self.bases = outputs, dict(bases or {})
        self.is_plain = not bases and all(kind == PLAIN for kind in outputs.kinds)
        self.is_shared = bool(bases) and outputs.declarations is None
        self.scalars = 0 if self.is_shared else len(outputs) - len(self.bases)
        self.parts: list[Part] = []
        self.size, numbers = self.scalars, iter(range(self.scalars))
        for j in range(1 if self.is_shared else len(outputs)):
            if isinstance(kind := outputs.kinds[j], Output) and j not in self.bases:
                code: Scalar | Basis = Scalar(kind)
                first = next(numbers)
            else:
                code, first = self.bases[j], self.size
                self.size += code.size
            start = outputs.columns[j].start
            own = slice(j, len(outputs) if self.is_shared else j + 1)
            columns, latents = slice(start, start + code.width), slice(first, first + code.size)
            self.parts.append(Part(code, own, columns, latents))

    @classmethod
    def learn(cls, outputs: Outputs, Y: Tensor, sizes: Mapping[int, int | None]) -> Self:
        """With a basis for each key of `sizes`, which gives its components if they are settled."""
        if outputs.declarations is None:
            return cls(outputs, {0: basis.learn(Y, sizes[0], by_column=True)} if sizes else {})
        columns = outputs.columns
        return cls(
            outputs, {j: basis.learn(Y[:, columns[j]], sizes[j], by_column=False) for j in sizes}
        )

    def part_of(self, output: int) -> Part:
        return self.parts[0 if self.is_shared else output]

    def to(self, device: torch.device) -> "Coding":
        if all(b.centre.device == device for b in self.bases.values()):
            return self
        return Coding(self.outputs, {j: copy.deepcopy(b).to(device) for j, b in self.bases.items()})

    def encode(self, Y: Tensor) -> Tensor:
        """`... x M` responses as `... x k` latents."""
        if self.is_plain:
            return Y
        rows = Y.reshape(-1, Y.shape[-1])
        Z = self._by_latent(lambda part: part.code.encode(rows[:, part.columns]))
        return Z.reshape(*Y.shape[:-1], self.size)

    def encode_noise(self, Y: Tensor, noise: Tensor | None) -> Tensor | None:
        """The latents' variances, from those of the responses `Y`."""
        if self.is_plain or noise is None:
            return noise
        full = noise.expand_as(Y)
        return self._by_latent(
            lambda p: p.code.encode_noise(Y[..., p.columns], full[..., p.columns])
        )

    def decode(self, Z: Tensor) -> Tensor:
        """The prediction, `... x M`, from the latents' means."""
        return Z if self.is_plain else joined(p.code(Z[..., p.latents]) for p in self.parts)

    def variance(self, Z: Tensor, V: Tensor) -> Tensor:
        """Its expected squared error, from their means and variances."""
        if self.is_plain:
            return V
        return joined(p.code.variance(Z[..., p.latents], V[..., p.latents]) for p in self.parts)

    def interval(self, Z: Tensor, V: Tensor, deviations: float) -> tuple[Tensor, Tensor]:
        """The ends of the interval that reaches so many deviations from the latents' means."""
        ends = [p.code.interval(Z[:, p.latents], V[:, p.latents], deviations) for p in self.parts]
        return joined(low for low, _ in ends), joined(high for _, high in ends)

    def rmse(self, Z: Tensor, V: Tensor) -> Tensor:
        """Each output's, over `N` points and along a curve."""
        squares = (p.code.mean_variance(Z[:, p.latents], V[:, p.latents]) for p in self.parts)
        return by_output(self.outputs, joined(squares)).sqrt()

    def relative_rmse(self, Z: Tensor, V: Tensor) -> Tensor:
        """The same as a share of the output's spread there; for a log, of its value."""
        errors, spreads = zip(
            *(p.code.error_and_spread(Z[:, p.latents], V[:, p.latents]) for p in self.parts),
            strict=True,
        )
        error, spread = (by_output(self.outputs, joined(parts)) for parts in (errors, spreads))
        return (error / spread).where(spread > 0, 0).sqrt()

    def excess(self, Y: Tensor, *, relative: bool) -> Tensor:
        """For each output, the RMS by which responses lie beyond its bounds."""
        found = Y.new_zeros(len(self.outputs))
        for part in () if self.is_plain else self.parts:
            if isinstance(part.code, Scalar):
                y = Y[:, part.columns.start]
                y = y[part.code.encode(y).isfinite()]
                unit = y if part.code.output.log else y.std(correction=0).clamp_min(1e-300)
                gaps = (y - y.clamp(*part.code.output.limits)) / (unit if relative else 1)
                found[part.outputs] = gaps.square().mean().sqrt()
        return found

    def selected(self, columns: Sequence[int]) -> tuple["Coding", list[int]] | None:
        """The coding of some columns alone, and its latents here; None if they split a basis."""
        starts = {part.columns.start: part for part in self.parts}
        parts = [starts[column] for column in columns if column in starts]
        if [c for p in parts for c in range(p.columns.start, p.columns.stop)] != list(columns):
            return None
        bases = {j: p.code for j, p in enumerate(parts) if isinstance(p.code, Basis)}
        outputs = self.outputs.selected([p.outputs.start for p in parts])
        parts.sort(key=lambda part: isinstance(part.code, Basis))
        latents = [i for part in parts for i in range(part.latents.start, part.latents.stop)]
        return self if self.is_shared else Coding(outputs, bases), latents

    def _by_latent(self, block: Callable[[Part], Tensor]) -> Tensor:
        return joined(map(block, sorted(self.parts, key=lambda part: part.latents.start)))


def joined(blocks: Iterable[Tensor]) -> Tensor:
    """Side by side; a lone block is not copied."""
    first, *rest = blocks
    return torch.cat([first, *rest], dim=-1) if rest else first


def by_output(outputs: Outputs, values: Tensor) -> Tensor:
    """`... x M` values, with those of each curve replaced by their mean."""
    if not outputs.curves:
        return values
    return torch.stack([values[..., at].nanmean(-1) for at in outputs.columns], dim=-1)
