"""`fcm` and `hamfcm` beside their peers, as whole calls whose labels and memberships are read."""

import subprocess
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import skfuzzy
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from benchmarks.measuring import RIVALS, print_table, time_calls
from segment import Fit, fcm, hamfcm
from segment.runtime.arrays import Array
from segment.runtime.threads import thread_limit, thread_map

POINTS, ITERATIONS = 262_144, 20


def distinct_colors(count: int) -> Array:
    codes = np.random.default_rng(0).choice(1 << 24, count, replace=False)
    return np.column_stack([codes >> 16, codes >> 8 & 255, codes & 255]).astype(float)


def whole_call(method: Callable[..., Fit], points: Array, clusters: int, threads: int = 1) -> Array:
    with thread_limit(threads):
        return method(points, clusters, n_init=1, max_iter=ITERATIONS, tol=0).memberships


def beside_peers(fuzzy_c_means_python: Path | None) -> None:
    colors, wide = distinct_colors(POINTS), np.random.default_rng(0).random((POINTS, 13))
    cases = [(colors, 3), (colors, 8), (colors, 16), (wide, 3)]
    warnings.filterwarnings("ignore", ".*centres coincide")  # uniform noise in 13 dimensions has no clusters
    peers = ["scikit-fuzzy", "fuzzy-c-means", "KMeans", "cv2.kmeans"]
    print_table(
        f"One core, {POINTS:,} points, one start, {ITERATIONS} iterations: the peer's time over ours",
        ["Call", "c", "Features", "Time", *peers],
        (row for points, clusters in cases for row in _rows(points, clusters, peers, fuzzy_c_means_python)),
    )


def above_floor() -> None:
    points = distinct_colors(POINTS)

    def only_move_the_data() -> Array:
        single = points.astype(np.float32)
        return np.full(points.shape, sum(single.max() for _ in range(ITERATIONS)), float)

    calls = {method.__name__: partial(whole_call, method, points, 3) for method in (fcm, hamfcm)}
    seconds = time_calls({**calls, "floor": only_move_the_data}, 20)
    print_table(
        "c = 3, against only reading the points in each iteration and writing the memberships",
        ["Call", "Over the floor"],
        ([f"`{name}`", f"{seconds[name] / seconds['floor']:.1f}×"] for name in calls),
    )


def two_cores() -> None:
    def row(method: Callable[..., Fit], count: int) -> list[object]:
        calls = {
            threads: partial(whole_call, method, distinct_colors(count), 3, threads) for threads in (1, 2)
        }
        seconds = time_calls({"one": calls[1], "two": calls[2], "apart": lambda: _twice_at_once(calls[1])}, 7)
        same = "yes" if np.array_equal(calls[1](), calls[2]()) else "NO"
        ratios = [seconds["one"] / seconds["two"], 2 * seconds["one"] / seconds["apart"]]
        times = [f"{1000 * seconds[name]:.0f} ms" for name in ("one", "two")]
        return [f"`{method.__name__}`", f"{count:,}", *times, *(f"{ratio:.2f}×" for ratio in ratios), same]

    print_table(
        "Two cores, c = 3, beside the gain from running two separate fits at once",
        ["Call", "Points", "One core", "Two cores", "Gain", "Two separate fits", "Identical"],
        (row(method, count) for method in (fcm, hamfcm) for count in (POINTS, 4_000_000)),
    )


def _twice_at_once(call: Callable[[], object]) -> None:
    with thread_limit(2):
        thread_map(lambda _: call(), range(2))


def _rows(
    points: Array, clusters: int, peers: list[str], fuzzy_c_means_python: Path | None
) -> list[list[object]]:
    kmeans, single = (
        KMeans(clusters, n_init=1, max_iter=ITERATIONS, tol=0, random_state=0),
        np.float32(points),
    )
    stop = (cv2.TERM_CRITERIA_MAX_ITER, ITERATIONS, 0)
    cv2.setNumThreads(1)
    with threadpool_limits(1):
        seconds = time_calls(
            {
                "fcm": partial(whole_call, fcm, points, clusters),
                "hamfcm": partial(whole_call, hamfcm, points, clusters),
                "scikit-fuzzy": lambda: skfuzzy.cmeans(points.T, clusters, 2, 0, ITERATIONS, seed=0),
                "KMeans": lambda: kmeans.fit(points),
                "cv2.kmeans": lambda: cv2.kmeans(single, clusters, None, stop, 1, cv2.KMEANS_PP_CENTERS),
            },
            repeats=10 if clusters == 3 else 3,
        )
    assert kmeans.n_iter_ == ITERATIONS
    if fuzzy_c_means_python:
        with tempfile.NamedTemporaryFile(suffix=".npy") as file:
            np.save(file.name, points)
            command = [
                fuzzy_c_means_python,
                RIVALS,
                "fuzzy_c_means",
                file.name,
                str(clusters),
                str(ITERATIONS),
            ]
            seconds["fuzzy-c-means"] = float(subprocess.check_output(command, env={"OMP_NUM_THREADS": "1"}))
    return [
        [f"`{name}`", clusters, points.shape[1], f"{1000 * seconds[name]:.0f} ms"]
        + [f"{seconds[peer] / seconds[name]:.3g}×" if peer in seconds else "not run" for peer in peers]
        for name in ("fcm", "hamfcm")
    ]
