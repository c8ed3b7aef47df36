"""The plots of the centres' paths, as HTML."""

from PIL import Image

from segment.clustering.fit import Fit
from segment.drawing.explain import rendered
from segment.drawing.paths import draw_paths
from segment.lab import markup
from segment.runtime.arrays import Array


def path_figure(
    method: str, points: Array, paints: Array, fit: Fit, iteration: int, ringed: Array | None = None
) -> str:
    plot = Image.fromarray(rendered(draw_paths(points, paints, fit, iteration, ringed)))
    title = f"{method}, iteration {min(iteration, fit.n_iter)} of {fit.n_iter}"
    return markup.figure(plot, title, alt="The centres' paths")
