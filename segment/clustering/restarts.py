"""Run a method from several starts, and keep the best run."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from segment.clustering.algebra import algebra_from
from segment.clustering.fit import Fit, HAmFCMFit, nearest_center_error
from segment.clustering.iteration import FixedExponent, HedgedExponent, iterate
from segment.clustering.points import Points
from segment.runtime.arrays import Array

MAX_ITER = 300
TOL = 1e-3

AnyFit = TypeVar("AnyFit", bound=Fit)


def fit_fcm(
    points: Points, starts: Sequence[Array], m: float, max_iter: int = MAX_ITER, tol: float = TOL
) -> Fit:
    def run_from(start: Array) -> Fit:
        return Fit(points, iterate(points, start, FixedExponent(m), max_iter, tol), (m, m))

    return _best(run_from, starts)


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
        return HAmFCMFit(points, run, m_range, exponent.q, algebra_from(exponent.measures[-1]))

    return _best(run_from, starts)


def _best(run_from: Callable[[Array], AnyFit], starts: Sequence[Array]) -> AnyFit:
    # J falls as M grows, so it cannot compare runs of different length.
    return run_from(starts[0]) if len(starts) == 1 else min(map(run_from, starts), key=nearest_center_error)
