"""Closed-form matting (Levin, Lischinski and Weiss, 2008): in a small window, alpha is linear in colour."""

import numpy as np

from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel

_NOISE = 1.0  # a variance of RGB; a window that varies less gets a nearly constant alpha
_TOLERANCE = 1e-3  # of the residual, against the first
_MAX_STEPS = 200


class MattingLaplacian:
    """The 3 × 3 windows around chosen cells of (h, w, 3) colours. None may lie on the outermost cells."""

    def __init__(self, colors: Array, centers: Array) -> None:
        height, width = self._shape = centers.shape
        self._colors = colors.reshape(height * width, 3)
        self._centers = np.flatnonzero(centers)
        self._offsets = (np.arange(-1, 2)[:, None] * width + np.arange(-1, 2)).ravel()
        windows = self._colors[self._centers[:, None] + self._offsets]
        self._means = windows.mean(axis=1)
        windows -= self._means[:, None]
        covariances = (windows.swapaxes(1, 2) @ windows).astype(float) / 9
        self._inverses = np.linalg.inv(covariances + _NOISE * np.eye(3))

    def solve(self, guess: Array, unknown: Array, trust: Array) -> Array:
        """Minimise alpha·L·alpha + Σ trust (alpha − guess)² where unknown, by conjugate gradients."""
        free = np.flatnonzero(unknown)
        alpha, direction, weights = guess.astype(float).ravel(), np.zeros(guess.size), trust.ravel()[free]
        residual = -self._multiply(alpha)[free]
        direction[free] = residual
        first = error = (residual**2).sum()
        for _ in range(_MAX_STEPS):
            if error <= max(_TOLERANCE**2 * first, 1e-12):
                break
            along = direction[free]
            product = self._multiply(direction)[free] + weights * along
            step = error / (along * product).sum()
            alpha[free] += step * along
            residual -= step * product
            previous, error = error, (residual**2).sum()
            direction[free] = residual + error / previous * along
        return alpha.reshape(self._shape).clip(0, 1).astype(np.float32)

    def slopes(self, alpha: Array) -> Array:
        """Return (h, w, 3): how alpha changes with each channel in the window around a cell."""
        slopes = np.zeros(self._colors.shape, np.float32)
        _fit_windows(*self._windows(), alpha.astype(float).ravel(), slopes)
        return slopes.reshape(*self._shape, 3)

    def _multiply(self, alpha: Array) -> Array:
        product = np.zeros(len(alpha))
        _add_misfits(*self._windows(), alpha, product)
        return product

    def _windows(self) -> tuple[Array, Array, Array, Array, Array]:
        return self._colors, self._centers, self._offsets, self._means, self._inverses


@helper
def _regress(
    colors: Array, center: int, offsets: Array, mean: Array, inverse: Array, alpha: Array
) -> tuple[float, float, float, float]:
    """Regress a window's alpha on its colours. Returns the three slopes and the mean alpha."""
    red = green = blue = total = 0.0
    for offset in offsets:
        i = center + offset
        red += alpha[i] * (colors[i, 0] - mean[0])
        green += alpha[i] * (colors[i, 1] - mean[1])
        blue += alpha[i] * (colors[i, 2] - mean[2])
        total += alpha[i]
    return (
        (inverse[0, 0] * red + inverse[0, 1] * green + inverse[0, 2] * blue) / 9,
        (inverse[1, 0] * red + inverse[1, 1] * green + inverse[1, 2] * blue) / 9,
        (inverse[2, 0] * red + inverse[2, 1] * green + inverse[2, 2] * blue) / 9,
        total / 9,
    )


@kernel
def _fit_windows(
    colors: Array, centers: Array, offsets: Array, means: Array, inverses: Array, alpha: Array, slopes: Array
) -> None:
    for k, center in enumerate(centers):
        red, green, blue, _ = _regress(colors, center, offsets, means[k], inverses[k], alpha)
        slopes[center, 0], slopes[center, 1], slopes[center, 2] = red, green, blue


@kernel
def _add_misfits(
    colors: Array, centers: Array, offsets: Array, means: Array, inverses: Array, alpha: Array, sums: Array
) -> None:
    """Add to each cell how far its alpha lies above each window's regression. The sums are L·alpha."""
    for k, center in enumerate(centers):
        red, green, blue, level = _regress(colors, center, offsets, means[k], inverses[k], alpha)
        level -= red * means[k, 0] + green * means[k, 1] + blue * means[k, 2]
        for offset in offsets:
            i = center + offset
            sums[i] += alpha[i] - (level + red * colors[i, 0] + green * colors[i, 1] + blue * colors[i, 2])
