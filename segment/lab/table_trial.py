"""One run of the lab on Iris or Wine."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from segment.clustering.fit import Fit
from segment.clustering.methods import fcm, hamfcm
from segment.drawing.explain import rendered
from segment.drawing.paths import draw_paths
from segment.lab.datasets import Dataset, accuracy, matched_classes
from segment.runtime.arrays import Array
from segment.settings import Settings


class TableTrial:
    def __init__(self, data: Dataset, settings: Settings) -> None:
        clusters, (m, *others) = settings.clusters, settings.fcm_m
        if clusters == "auto" or others:
            raise ValueError("auto and lists of exponents are for images; give one number for each")
        starts: dict[str, Any] = {"n_init": settings.runs, "seed": settings.seed}
        self._data = data
        self.fits: dict[str, Fit] = {}
        self.seconds: dict[str, float] = {}
        self._run("hamfcm", lambda: hamfcm(data.points, clusters, settings.m_min, settings.m_max, **starts))
        self._run("fcm", lambda: fcm(data.points, clusters, m, **starts))
        self.accuracies = {method: accuracy(data.classes, fit.labels) for method, fit in self.fits.items()}
        self.iterations = max(fit.n_iter for fit in self.fits.values())

    def plot(self, iteration: int) -> Array:
        points, truth = self._data.points, self._data.classes
        paints, wrong = {}, {}
        for method, fit in self.fits.items():
            running = iteration < fit.n_iter
            labels = cdist(points, fit.history.centers[iteration]).argmin(axis=1) if running else fit.labels
            classes = matched_classes(truth, labels)
            paints[method], wrong[method] = np.array([f"C{number}" for number in classes]), classes != truth
        return rendered(draw_paths(points, paints, self.fits, iteration, ringed=wrong))

    def _run(self, method: str, fit: Callable[[], Fit]) -> None:
        fit()  # the first call may load or compile kernels
        start = time.perf_counter()
        self.fits[method] = fit()
        self.seconds[method] = time.perf_counter() - start
