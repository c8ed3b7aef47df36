"""Scatter plots of points, with the way that each method's centres have come."""

import numpy as np
from matplotlib.figure import Figure

from segment.clustering.fit import Fit
from segment.runtime.arrays import Array
from segment.settings import METHOD_NAMES


def draw_paths(
    points: Array,
    paints: dict[str, Array],
    fits: dict[str, Fit],
    iteration: int,
    ringed: dict[str, Array] | None = None,
) -> Figure:
    """A panel for each method, on the points' first two principal axes."""
    middle = points.mean(axis=0)
    plane = np.linalg.eigh((points - middle).T @ (points - middle))[1][:, :-3:-1]
    plane *= np.ptp(points @ plane, axis=0) > 1e-4 * np.ptp(points)  # greys have only rounding noise to show
    flat = (points - middle) @ plane
    figure = Figure((12, 4.2), dpi=100, layout="constrained")
    for axes, (method, fit) in zip(
        figure.subplots(1, len(fits), sharex=True, sharey=True), fits.items(), strict=True
    ):
        reached = min(iteration, fit.n_iter)
        path = (fit.history.centers[: reached + 1] - middle) @ plane
        axes.scatter(*flat.T, s=18, c=paints[method], linewidths=0)
        if ringed:
            axes.scatter(*flat[ringed[method]].T, s=70, c="none", edgecolors="crimson", label="wrong class")
        axes.plot(path[..., 0], path[..., 1], ".-", color="black", linewidth=1, markersize=3)
        axes.scatter(*path[-1].T, s=110, c="white", marker="X", edgecolors="black", zorder=3, label="centre")
        title = f"{METHOD_NAMES[method]}, iteration {reached} of {fit.n_iter}"
        axes.set(
            title=title, xlabel="first principal axis", ylabel="second principal axis", facecolor="#f1f2f4"
        )
        axes.label_outer()
        axes.legend(loc="upper right")
    return figure
