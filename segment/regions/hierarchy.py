"""A sequence of merges, and the regions that it passes through."""

from dataclasses import dataclass

import numpy as np

from segment.runtime.arrays import Array
from segment.runtime.jit import kernel

APART = 1000.0  # the height of pieces that no chain of borders connects; it is above any border's cost


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The merges that lead from pieces to regions. A region goes by the number of one of its pieces."""

    pieces: int
    merges: Array  # (steps, 2): the region that stays, and the one that it absorbs
    costs: Array  # (steps,): the log-odds that people would have drawn the border

    def count_at(self, threshold: float) -> int:
        """Count the regions that are left before the first merge that costs more."""
        return self.pieces - int((np.maximum.accumulate(self.costs) <= threshold).sum())

    def cut(self, count: int) -> Array:
        """Return each piece's region, numbered from 0, when `count` are left."""
        owners = list(range(self.pieces))
        for kept, absorbed in self.merges[: max(0, self.pieces - count)][::-1].tolist():
            owners[absorbed] = owners[kept]
        return np.unique(owners, return_inverse=True)[1]

    def heights(self, pairs: Array) -> Array:
        """Return, for each pair of pieces, the greatest cost within the least region that holds both."""
        absorbed_at = np.full(self.pieces, len(self.merges))
        absorbed_at[self.merges[:, 1]] = np.arange(len(self.merges))
        levels, heights = np.append(self.costs.astype(float), APART), np.full(len(pairs), -APART)
        tops = np.full(self.pieces, -APART)
        _find_heights(self.merges, absorbed_at, levels, tops, np.ascontiguousarray(pairs), heights)
        return heights


@kernel
def _find_heights(
    merges: Array, absorbed_at: Array, levels: Array, tops: Array, pairs: Array, heights: Array
) -> None:
    """Raise each merge's level to those below it, then follow each pair upwards until the two meet."""
    for step in range(len(merges)):
        kept, absorbed = merges[step, 0], merges[step, 1]
        levels[step] = tops[kept] = max(levels[step], max(tops[kept], tops[absorbed]))
    for e in range(len(pairs)):
        a, b = pairs[e, 0], pairs[e, 1]
        while a != b:
            if absorbed_at[a] > absorbed_at[b]:
                a, b = b, a
            step = absorbed_at[a]
            heights[e] = levels[step]
            a = merges[step, 0] if step < len(merges) else b
