"""Run a method from several starts, and keep the best run."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from segment.clustering.algebra import algebra_from
from segment.clustering.fit import Fit, HAmFCMFit, nearest_center_error
from segment.clustering.iteration import FixedExponent, HedgedExponent, iterate
from segment.clustering.points import Points
from segment.clustering.seeding import THREADED
from segment.runtime import progress
from segment.runtime.arrays import Array
from segment.runtime.threads import thread_map

MAX_ITER = 300
TOL = 1e-3

AnyFit = TypeVar("AnyFit", bound=Fit)


def fit_fcm(
    points: Points, starts: Sequence[Array], m: float, max_iter: int = MAX_ITER, tol: float = TOL
) -> Fit:
    def run_from(start: Array) -> Fit:
        return Fit(points, iterate(points, start, FixedExponent(m), max_iter, tol), (m, m))

    return _best(run_from, points, starts)


def fit_hamfcm(
    points: Points,
    starts: Sequence[Array],
    m_range: tuple[float, float],
    max_iter: int = MAX_ITER,
    tol: float = TOL,
) -> HAmFCMFit:
    def run_from(start: Array) -> HAmFCMFit:
        exponent = HedgedExponent.start(points, len(start), m_range)
        run = iterate(points, start, exponent, max_iter, tol)
        return HAmFCMFit(points, run, m_range, exponent.q, algebra_from(exponent.measures))

    return _best(run_from, points, starts)


def _best(run_from: Callable[[Array], AnyFit], points: Points, starts: Sequence[Array]) -> AnyFit:
    """The run with the least error. J falls as M grows, so it cannot compare runs of different length."""
    if len(starts) == 1:
        return run_from(starts[0])
    if points.chunk_count == 1 and points.count * len(starts[0]) > THREADED:
        return min(thread_map(run_from, starts), key=nearest_center_error)
    return min(progress.tracked(run_from, starts), key=nearest_center_error)  # only the best so far is held
