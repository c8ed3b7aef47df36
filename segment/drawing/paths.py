"""A scatter plot of points, with the way that a fit's centres have come."""

import numpy as np
from matplotlib.figure import Figure

from segment.clustering.fit import Fit
from segment.runtime.arrays import Array


def draw_paths(points: Array, paints: Array, fit: Fit, iteration: int, ringed: Array | None = None) -> Figure:
    """The points and the paths up to an iteration, on the points' first two principal axes."""
    middle = points.mean(axis=0)
    plane = np.linalg.eigh((points - middle).T @ (points - middle))[1][:, :-3:-1]
    plane *= np.ptp(points @ plane, axis=0) > 1e-4 * np.ptp(points)  # greys have only rounding noise to show
    x, y = ((points - middle) @ plane).T
    path = (fit.history.centers[: iteration + 1] - middle) @ plane
    ends_x, ends_y = path[-1].T

    figure = Figure((6, 3.8), dpi=120)
    axes = figure.add_axes((0.12, 0.13, 0.86, 0.85))  # fixed, so that nothing shifts between iterations
    axes.scatter(x, y, s=18, c=paints, linewidths=0)
    if ringed is not None:
        axes.scatter(x[ringed], y[ringed], s=70, c="none", edgecolors="crimson", label="wrong class")
    axes.plot(path[..., 0], path[..., 1], ".-", color="black", linewidth=1, markersize=3)
    axes.scatter(ends_x, ends_y, s=110, c="white", marker="X", edgecolors="black", zorder=3, label="centre")
    axes.set(xlabel="first principal axis", ylabel="second principal axis", facecolor="#f1f2f4")
    axes.legend(loc="upper right")
    return figure
