"""One run of HAmFCM or FCM from given centres. Everything here is in the points' frame."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from segment.clustering import kernels
from segment.clustering.algebra import TERM_WORDS, HedgeAlgebra, term_values, tune_measures
from segment.clustering.points import Points
from segment.runtime.arrays import Array

_FIRST_MEASURES = np.array(list(HedgeAlgebra().measures.values()))


class Step(NamedTuple):
    centers: Array  # after the step
    objective: float  # J before the step
    movement: float


@dataclass
class FixedExponent:
    """FCM's iteration."""

    m: float

    def step(self, points: Points, centers: Array) -> Step:
        if self.m == 2:
            return _step(points, centers, kernels.fcm2_pass)
        return _step(points, centers, kernels.fcm_pass, self.m, scale=kernels.LOWEST)


@dataclass
class HedgedExponent:
    """HAmFCM's iteration, and the state that it carries through one run."""

    m_range: tuple[float, float]
    q: Array
    measures: list[Array] = field(default_factory=lambda: [_FIRST_MEASURES])  # one row per iteration
    tuning: bool = True
    last_objective: float = math.inf

    @classmethod
    def start(cls, points: Points, clusters: int, m_range: tuple[float, float]) -> "HedgedExponent":
        return cls(m_range, np.zeros((len(points.blocks), clusters, kernels.BLOCK), np.float32))

    def step(self, points: Points, centers: Array) -> Step:
        measures = self.measures[-1]
        inverse = kernels.tabulate_inverse(term_values(measures), TERM_WORDS)
        table = (inverse, np.log2(measures, dtype=np.float32))
        errors = np.zeros((points.chunk_count, len(measures)))
        arguments = (self.m_range, relative_distance_range(points, centers), *table, self.q, errors)
        step = _step(points, centers, kernels.hamfcm_pass, *arguments, scale=kernels.LOWEST)
        if self.tuning and step.objective > self.last_objective:
            self.tuning = False
            measures = self.measures[-2]  # undo the change that made J rise
        elif self.tuning:
            measures = tune_measures(measures, errors.sum(axis=0) / (points.total_weight * len(centers)))
        self.measures.append(measures)
        self.last_objective = step.objective
        return step


Exponent = FixedExponent | HedgedExponent


@dataclass(frozen=True, eq=False)
class Run:
    start: Array
    steps: list[Step]
    converged: bool

    @property
    def centers(self) -> Array:
        return self.steps[-1].centers if self.steps else self.start


def iterate(points: Points, start: Array, exponent: Exponent, max_iter: int, tol: float) -> Run:
    steps = [exponent.step(points, start)]
    threshold = tol * points.frame.extent
    while steps[-1].movement >= threshold and len(steps) < max_iter:
        steps.append(exponent.step(points, steps[-1].centers))
    return Run(start, steps, converged=steps[-1].movement < threshold)


def kmeans_step(points: Points, centers: Array) -> Step:
    return _step(points, centers, kernels.kmeans_pass)


def relative_distance_range(points: Points, centers: Array) -> tuple[float, float]:
    ranges = np.empty((points.chunk_count, 2))
    points.run(kernels.range_pass, points.weights, points.cast(centers), ranges)
    lows, highs = ranges.T.tolist()
    return min(lows), max(highs)


def _step(
    points: Points, centers: Array, kernel: Callable[..., None], *arguments: Any, scale: float = 0
) -> Step:
    sums = np.zeros((points.chunk_count, len(centers), kernels.PULL + centers.shape[1]))
    sums[..., kernels.SCALE] = scale
    points.run(kernel, points.weights, points.cast(centers), *arguments, sums)
    moved = np.empty(centers.shape)
    return Step(moved, *kernels.move_centers(sums, centers, moved))
