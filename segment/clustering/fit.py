"""What `fcm` and `hamfcm` return."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from segment.clustering import kernels
from segment.clustering.algebra import HedgeAlgebra
from segment.clustering.iteration import Run, relative_distance_range
from segment.clustering.points import Points, prepare_points
from segment.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class History:
    """The course of a run, in the order of the fit's centres.

    Attributes
    ----------
    centers : (n_iter + 1, c, d) array
        The start, then the centres after each iteration.
    objective : (n_iter,) array
        J (equation 6) in each iteration.
    movement : (n_iter,) array
        The longest move of a centre's coordinate, as a share of the widest feature range, like `tol`.
    """

    centers: Array
    objective: Array
    movement: Array


class Fit:
    """A fuzzy clustering. Arrays with a row per point are computed when first read.

    Attributes
    ----------
    centers : (c, d) array
    n_iter : int
    converged : bool
        False if the run was stopped by `max_iter`.
    m_min, m_max : float
        The exponent's range; for FCM, both are m.
    """

    def __init__(self, points: Points, run: Run, m_range: tuple[float, float]) -> None:
        self._points, self._run = points, run
        self._centers = points.cast(run.centers)
        self.centers = points.frame.leave(run.centers)
        self.n_iter = len(run.steps)
        self.converged = run.converged
        self.m_min, self.m_max = m_range

    def __repr__(self) -> str:
        sizes = f"{len(self.centers)} clusters of {self._points.count} points"
        return f"<{type(self).__name__}: {sizes} after {self.n_iter} iterations>"

    @property
    def memberships(self) -> Array:
        """(n, c): how far each point belongs to each cluster. Rows sum to 1."""
        return self._partition[0]

    @property
    def labels(self) -> Array:
        """(n,): the cluster of each point's greatest membership."""
        return self._partition[1]

    @cached_property
    def history(self) -> History:
        frame = self._points.frame
        centers, objective, movement = zip(*self._run.steps, strict=True)
        unit = frame.unit * frame.unit * self._points.weight_unit
        return History(
            frame.leave(np.array([self._run.start, *centers])),
            np.array([value * unit if value else 0.0 for value in objective]),
            np.array(movement) / frame.extent,
        )

    def predict(self, points: ArrayLike) -> Array:
        """(n,): the nearest centre of each new point."""
        prepared = self._prepare(points)
        labels = np.empty(prepared.weights.shape, np.intp)
        prepared.run(kernels.label_pass, self._centers, labels)
        return labels.ravel()[: prepared.count]

    def predict_memberships(self, points: ArrayLike) -> Array:
        """(n, c): the memberships of new points. Rows sum to 1."""
        prepared = self._prepare(points)
        return self._partition_of(prepared, self._predicted_q(prepared))[0]

    def _prepare(self, points: ArrayLike) -> Points:
        return prepare_points(points, frame=self._points.frame)

    def _fitted_q(self) -> Array:
        return np.zeros((1, len(self.centers), kernels.BLOCK), np.float32)

    def _predicted_q(self, points: Points) -> Array:
        return self._fitted_q()

    @cached_property
    def _partition(self) -> tuple[Array, Array]:
        return self._partition_of(self._points, self._fitted_q())

    def _partition_of(self, points: Points, q: Array) -> tuple[Array, Array]:
        memberships = np.empty((*points.weights.shape, len(self.centers)))
        labels = np.empty(points.weights.shape, np.intp)
        points.run(kernels.membership_pass, self._centers, (self.m_min, self.m_max), q, memberships, labels)
        return memberships.reshape(-1, len(self.centers))[: points.count], labels.ravel()[: points.count]


class HAmFCMFit(Fit):
    """A `Fit` whose exponent varies by point and cluster.

    Attributes
    ----------
    algebra : HedgeAlgebra
        The algebra as tuning left it.
    """

    def __init__(
        self, points: Points, run: Run, m_range: tuple[float, float], q: Array, algebra: HedgeAlgebra
    ) -> None:
        super().__init__(points, run, m_range)
        self._q = q
        self.algebra = algebra

    @cached_property
    def exponents(self) -> Array:
        """(n, c): M, the exponents of the last iteration."""
        return self._exponents_of(self._points, self._q)

    def predict_exponents(self, points: ArrayLike) -> Array:
        """(n, c): the exponents behind `predict_memberships`."""
        prepared = self._prepare(points)
        return self._exponents_of(prepared, self._predicted_q(prepared))

    def term(self, exponent: float) -> str:
        """An exponent in words, such as "very more small"."""
        span = self.m_max - self.m_min
        return self.algebra.inverse((exponent - self.m_min) / span if span else 0)

    def _exponents_of(self, points: Points, q: Array) -> Array:
        return self.m_min + points.as_rows(q).astype(float) * (self.m_max - self.m_min)

    def _fitted_q(self) -> Array:
        return self._q

    def _predicted_q(self, points: Points) -> Array:
        q = self._targets(points)
        q *= self._progress
        return np.minimum(q, 1, out=q)

    def _targets(self, points: Points) -> Array:
        targets = np.empty((len(points.blocks), len(self.centers), kernels.BLOCK), np.float32)
        points.run(kernels.target_pass, self._centers, self._t_range, targets)
        return targets

    @cached_property
    def _t_range(self) -> tuple[float, float]:
        return relative_distance_range(self._points, self._centers)

    @cached_property
    def _progress(self) -> float:
        """ΣwQ / ΣwQ*: how far Q had crept towards Q* when the fit ended."""
        reached, wanted = (
            float((q.sum(axis=1) * self._points.weights).sum(dtype=float))
            for q in (self._q, self._targets(self._points))
        )
        return reached / wanted if wanted else 0.0


def rearranged(fit: Fit, centers: Array, order: Array) -> Fit:
    """The fit with these final centres, and with its clusters in this order."""
    points, run = fit._points, fit._run
    steps = [step._replace(centers=step.centers[order]) for step in run.steps]
    steps[-1] = steps[-1]._replace(centers=points.frame.enter(centers[order]))
    run = Run(run.start[order], steps, run.converged)
    if isinstance(fit, HAmFCMFit):
        return HAmFCMFit(points, run, (fit.m_min, fit.m_max), fit._q.take(order, axis=1), fit.algebra)
    return Fit(points, run, (fit.m_min, fit.m_max))
