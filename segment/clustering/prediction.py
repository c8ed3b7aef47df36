"""Labels and memberships of new points, from no more than a fit's centres and a few numbers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from segment.clustering import kernels
from segment.clustering.points import Frame, Points, frame_around, prepare_points
from segment.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Predictor:
    """All that a fit knows about new points. It holds none of the old ones."""

    centers: Array
    m_range: tuple[float, float]
    t_range: tuple[float, float] = (0.0, 1.0)  # the fit's least and greatest T, for equation 8
    progress: float = 0.0  # ΣwQ / ΣwQ*: how far Q had crept towards Q* when the fit ended
    dtype: str = "float32"

    def labels(self, points: ArrayLike) -> Array:
        """(n,): the nearest centre of each point."""
        prepared = prepare_points(points, frame=self._frame)
        labels = np.empty(prepared.weights.shape, np.int32)
        prepared.run(kernels.label_pass, self._centers, labels)
        return labels.ravel()[: prepared.count].astype(np.intp)

    def memberships(self, points: ArrayLike) -> Array:
        """(n, c), with rows that sum to 1."""
        prepared = prepare_points(points, frame=self._frame)
        return partition(prepared, self._centers, self.m_range, self._q(prepared) if self.progress else None)[
            0
        ]

    def exponents(self, points: ArrayLike) -> Array:
        """(n, c): the exponents behind `memberships`."""
        prepared = prepare_points(points, frame=self._frame)
        return exponents(prepared, self.m_range, self._q(prepared))

    def as_plain(self) -> dict[str, Any]:
        """The keywords that make it again, as pickles store them."""
        return {name: getattr(self, name) for name in ("centers", "m_range", "t_range", "progress", "dtype")}

    def _q(self, points: Points) -> Array:
        q = targets(points, self._centers, self.t_range)
        q *= self.progress
        return np.minimum(q, 1, out=q)

    @cached_property
    def _frame(self) -> Frame:
        return frame_around(self.centers, self.dtype)

    @cached_property
    def _centers(self) -> Array:
        return self._frame.enter(self.centers).astype(self.dtype, order="C")


def targets(points: Points, centers: Array, t_range: tuple[float, float]) -> Array:
    """Q* of each point and cluster, as (blocks, clusters, BLOCK)."""
    wanted = np.empty((len(points.blocks), len(centers), kernels.BLOCK), np.float32)
    points.run_with_scratch(kernels.target_pass, len(centers), points.weights, centers, t_range, wanted)
    return wanted


def exponents(points: Points, m_range: tuple[float, float], q: Array) -> Array:
    """(n, c): M, from Q."""
    return m_range[0] + points.as_rows(q).astype(float) * (m_range[1] - m_range[0])


def partition(
    points: Points, centers: Array, m_range: tuple[float, float], q: Array | None
) -> tuple[Array, Array]:
    """The (n, c) memberships, and the cluster of each point's greatest. Without `q`, M is the least."""
    if q is None:
        q, m_range = np.zeros((1, len(centers), kernels.BLOCK), np.float32), (m_range[0], m_range[0])
    memberships = np.empty((*points.weights.shape, len(centers)))
    labels = np.empty(points.weights.shape, np.intp)
    points.run_with_scratch(
        kernels.membership_pass, len(centers), points.weights, centers, m_range, q, memberships, labels
    )
    return memberships.reshape(-1, len(centers))[: points.count], labels.ravel()[: points.count]
