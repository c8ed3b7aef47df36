"""What each pixel says about borders and surfaces."""

import numpy as np

from segment.imaging.cielab import to_lab
from segment.regions.filters import gaussian, gradient, neighbours, norm
from segment.runtime.arrays import Array


class Cues:
    """Local measurements of (h, w, 3) RGB colours, whose hidden pixels have been filled in.

    They are (h, w) float32 planes. Lengths are in pixels, and values in the units of CIELAB.
    """

    def __init__(self, colors: Array) -> None:
        self.lab = to_lab(colors)  # (h, w, 3)
        lightness, a, b = np.moveaxis(self.lab, -1, 0).copy()
        self.lightness = lightness
        self.blurred = {sigma: gaussian(lightness, sigma) for sigma in (0.7, 1, 2, 4)}
        self.a, self.b = gaussian(a, 1.1), gaussian(b, 1.1)

        # How steeply the colour changes, at three scales.
        self.sharpness = norm(*gradient(lightness))
        self.relief = _relief(self.blurred[1], self.a, self.b)
        self.wide_relief = _relief(self.blurred[2], gaussian(a, 3), gaussian(b, 3))
        # The watershed floods this: the wide part sees through grain, and the sharp part keeps corners.
        self.terrain = self.wide_relief + _relief(lightness, a, b) / 2

        self.log_relief = np.log(0.3 + self.relief)
        self.clutter = np.log(0.3 + gaussian(self.relief, 10))
        self.grain = np.log(0.3 + gaussian(abs(lightness - self.blurred[1]), 2))
        self.orientation = _orientation(lightness, self.blurred[0.7])


def _relief(lightness: Array, a: Array, b: Array) -> Array:
    """Return the size of the colour's gradient, in which chroma counts double."""
    return norm(*gradient(lightness), *gradient(2 * a), *gradient(2 * b))


def _orientation(lightness: Array, blurred: Array) -> tuple[Array, Array]:
    """Return the texture's direction as the cosine and sine of twice its angle, times its coherence."""
    _, below, _, right = neighbours(lightness)
    # Central differences would not see stripes that are one pixel wide.
    vertical, horizontal = (below - lightness) ** 2, (right - lightness) ** 2
    down, across = gradient(blurred)
    return (
        gaussian(horizontal - vertical, 5) / (gaussian(horizontal + vertical, 5) + 1),
        gaussian(2 * down * across, 5) / (gaussian(down * down + across * across, 5) + 0.5),
    )
