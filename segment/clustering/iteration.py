"""One run of HAmFCM or FCM from given centres. Everything here is in the points' frame."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from segment.clustering import kernels
from segment.clustering.points import Points
from segment.runtime.arrays import Array

_STINT = 64  # iterations in one compiled call, between which Ctrl-C is heard


class Step(NamedTuple):
    """What one iteration gave."""

    centers: Array  # after the step
    objective: float  # J before the step
    movement: float


class Exponent(Protocol):
    """A method's iteration, with any state that it keeps between steps."""

    def step(self, points: Points, centers: Array) -> Step:
        """Do one iteration from these centres."""


@dataclass
class FixedExponent:
    """FCM's iteration."""

    m: float

    def step(self, points: Points, centers: Array) -> Step:
        m = None if self.m == 2 else self.m
        sums = _blank_sums(points, centers, 0 if m is None else kernels.LOWEST)
        points.run_with_scratch(kernels.fcm_pass, len(centers), points.weights, points.cast(centers), m, sums)
        return _moved(sums, centers)

    def compiled_run(self, points: Points, clusters: int) -> Callable[..., int]:
        return partial(
            kernels.fcm_run,
            kernels.scratch_for(clusters),
            points.blocks,
            points.weights,
            None if self.m == 2 else self.m,
        )


@dataclass
class HedgedExponent:
    """HAmFCM's iteration, and the state that it carries through one run."""

    m_range: tuple[float, float]
    q: Array
    tuning: Array = field(default_factory=kernels.first_tuning)

    @classmethod
    def start(cls, points: Points, clusters: int, m_range: tuple[float, float]) -> "HedgedExponent":
        return cls(m_range, kernels.aligned((len(points.blocks), clusters, kernels.BLOCK)))

    @property
    def measures(self) -> Array:
        return self.tuning[0]

    def step(self, points: Points, centers: Array) -> Step:
        ranges = self.m_range, relative_distance_range(points, centers)
        sums, errors = (
            _blank_sums(points, centers, kernels.LOWEST),
            np.zeros((points.chunk_count, len(self.measures))),
        )
        points.run_with_scratch(
            kernels.hamfcm_pass,
            len(centers),
            points.weights,
            points.cast(centers),
            *ranges,
            kernels.inverse_table(self.measures),
            kernels.windows_for(len(centers), self.m_range),
            self.q,
            errors,
            sums,
        )
        moved = np.empty(centers.shape)
        return Step(
            moved,
            *kernels.finish_iteration(
                sums, errors, points.total_weight, self.tuning, np.ascontiguousarray(centers), moved
            ),
        )

    def compiled_run(self, points: Points, clusters: int) -> Callable[..., int]:
        return partial(
            kernels.hamfcm_run,
            kernels.scratch_for(clusters),
            points.blocks,
            points.weights,
            points.total_weight,
            self.m_range,
            kernels.windows_for(clusters, self.m_range),
            self.tuning,
            self.q,
            np.empty((1, len(self.measures))),
        )


@dataclass(frozen=True, eq=False)
class Run:
    """The iterations from one start."""

    start: Array
    steps: list[Step]
    converged: bool

    @property
    def centers(self) -> Array:
        return self.steps[-1].centers if self.steps else self.start


def iterate(points: Points, start: Array, exponent: Exponent, max_iter: int, tol: float) -> Run:
    """Many points are shared among the cores at each step. Few are left to one compiled loop."""
    steps: list[Step] = []
    centers, threshold = start, tol * points.frame.extent
    while len(steps) < max_iter and not (steps and steps[-1].movement < threshold):
        if points.chunk_count == 1 and isinstance(exponent, FixedExponent | HedgedExponent):
            count = min(_STINT, max_iter - len(steps))
            course, facts = np.empty((count + 1, *start.shape)), np.empty((count, 2))
            course[0] = centers
            working = points.cast(centers), _blank_sums(points, centers, 0)
            done = exponent.compiled_run(points, len(start))(*working, threshold, course, facts)
            steps += map(Step, course[1 : done + 1], *facts[:done].T.tolist())
        else:
            steps.append(exponent.step(points, centers))
        centers = steps[-1].centers
    return Run(start, steps, converged=steps[-1].movement < threshold)


def kmeans_step(points: Points, centers: Array) -> Step:
    """Move each centre to the mean of its nearest points."""
    sums = _blank_sums(points, centers, 0)
    points.run_with_scratch(kernels.kmeans_pass, len(centers), points.weights, points.cast(centers), sums)
    return _moved(sums, centers)


def relative_distance_range(points: Points, centers: Array) -> tuple[float, float]:
    """The least and the greatest T (equation 7) over all points and centres."""
    ranges = np.empty((points.chunk_count, 2))
    points.run(kernels.range_pass, points.weights, points.cast(centers), ranges)
    lows, highs = ranges.T.tolist()
    return min(lows), max(highs)


def _blank_sums(points: Points, centers: Array, scale: float) -> Array:
    sums = np.zeros((points.chunk_count, len(centers), kernels.PULL + centers.shape[1]))
    if scale:
        sums[..., kernels.SCALE] = scale
    return sums


def _moved(sums: Array, centers: Array) -> Step:
    moved = np.empty(centers.shape)
    return Step(moved, *kernels.merge_sums(sums, np.ascontiguousarray(centers), moved))
