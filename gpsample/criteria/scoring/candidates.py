"""A candidate set that remembers its posterior from one pick to the next."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from gpsample._support.memory import chunk_rows, kept_entries
from gpsample.gp.engine.mixture import AnySites, Posterior, follow, sites_of
from gpsample.space.space import Space

_REFERENCE = -1  # in place of a chunk's first row


class Candidates:
    """`N x d` points in the user's units, on any device, served as chunks of `Sites`.

    Chunks are kept, so that appended samples cost a rank-one update each. Their matrices are kept
    only up to the device's budget; past it a chunk keeps vectors, and recomputes its kernel.
    `reference` points, `M x d`, stand for the whole domain, and are kept in the same way.
    """

    def __init__(
        self,
        X: Tensor,
        space: Space,
        reference: Tensor | None = None,
        *,
        remember: bool = True,
        shared: bool = False,
    ) -> None:
        self.X, self.space, self.reference, self.remember = X, space, reference, remember
        self.shared = shared  # whether it outlives a batch, and so must not learn imagined samples
        self.viable: Tensor | None = None  # which reference points can be simulated, if not all
        self.rows = 0  # in a chunk; 0 until the first use
        self._chunks: dict[tuple[int, int], AnySites] = {}
        self._parent: Candidates | None = None
        self._base: Sequence[Posterior] = ()

    def __len__(self) -> int:
        return len(self.X)

    def fork(self, base: Sequence[Posterior]) -> Candidates:
        """A set that can go on from `base` to imagined samples, and leave this one at `base`."""
        child = Candidates(self.X, self.space, self.reference)
        child._parent, child._base, child.viable = self, base, self.viable
        return child

    def preferred_rows(self, width: int, process: Posterior) -> int:
        """The chunk size in use, else one that suits matrices of `width` columns."""
        if rows := self.rows or (self._parent or self).rows:
            return rows
        rows = chunk_rows(width, process.X.device)
        if self.remember and process.X.device.type == "cpu":
            rows *= 4  # updates stream through memory anyway, so fewer calls win over the cache
        return min(rows, max(len(self), 1))

    def chunks(
        self, processes: Sequence[Posterior], rows: int
    ) -> Iterator[tuple[int, list[AnySites]]]:
        """Each chunk's first row, and its sites under each of the processes."""
        for member in (self, self._parent):
            if member is not None and member.rows != rows:
                member.rows = rows
                member._chunks = {k: v for k, v in member._chunks.items() if k[0] == _REFERENCE}
        room = kept_entries(processes[0].X.device)
        for start in range(0, len(self), rows):
            chunk = [self._sites(start, j, process) for j, process in enumerate(processes)]
            yield start, chunk
            room -= sum(sites.entries() for sites in chunk)
            if room < 0:
                for sites in chunk:
                    sites.release()

    def refer_to(self, reference: Tensor) -> None:
        """Use these reference points from now on."""
        if self.reference is None or not torch.equal(self.reference.to(reference), reference):
            self.reference, self._chunks = reference, {}

    def reference_sites(self, output: int, process: Posterior) -> AnySites:
        return self._sites(_REFERENCE, output, process)

    def _sites(self, start: int, output: int, process: Posterior) -> AnySites:
        if self.X is self.reference and self.rows >= len(self):  # the one chunk serves as both
            start = _REFERENCE
        sites = self._chunks.get((start, output))
        if sites is None and self._parent is not None:
            sites = self._parent._sites(start, output, self._base[output]).fork()
        if sites is None:
            X = self.reference if start == _REFERENCE else self.X[start : start + self.rows]
            assert X is not None
            U = self.space.encode(X.to(process.X.device))
            if not self.remember:
                return sites_of(process, U)
            sites = sites_of(process.root, U)
        sites = self._chunks[start, output] = follow(sites, process)
        return sites
