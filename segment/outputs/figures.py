"""Writers of the pictures that are for looking at: the triptych, the overlay and the plots."""

from pathlib import Path

import numpy as np

from segment.drawing.triptych import draw_triptych
from segment.imaging.painting import draw_borders
from segment.outputs.images import write_figure
from segment.outputs.png import write_rgb
from segment.pipeline.result import Segmentation, basis_of
from segment.reading.picture import Picture


def write_triptych(
    path: Path, picture: Picture, results: dict[str, Segmentation], true_size: tuple[int, int] | None = None
) -> None:
    write_rgb(path, np.asarray(draw_triptych(picture, list(results.values()), true_size)))


def write_overlay(path: Path, result: Segmentation) -> None:
    # Drawn anew, since `result.overlay` would stay in memory.
    write_figure(path, draw_borders(basis_of(result).picture.for_display, result.labels))


def write_plots(path: Path, _picture: Picture, results: dict[str, Segmentation]) -> None:
    from segment.drawing.explain import draw_explanation, rendered

    write_figure(path, rendered(draw_explanation(results["hamfcm"])))
