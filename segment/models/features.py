"""The space in which taught classes have their centres. Arrays have a column for each pixel."""

from dataclasses import dataclass

import numpy as np

from segment.imaging.context import ANY_DIRECTION, COLOR, DIRECTED, GRAIN, NEAR_COLOR
from segment.runtime.arrays import Array
from segment.runtime.jit import strict_kernel
from segment.runtime.lanes import WIDTH, filled, in_whole_lanes, load, store

FEATURES = (
    *("red", "green", "blue", "red nearby", "green nearby", "blue nearby"),
    *("fine grain", "fine grain nearby", "coarse grain", "directedness"),
)
NO_GAIN = np.ones(3)

# Lightness and two opponent colours, scaled roughly like CIELAB.
_OPPONENTS = np.array([[0.083, 0.279, 0.028], [0.4, -0.4, 0], [0.25, 0.25, -0.5]])
_NOISE = 10  # the variance, in those units, below which a difference between classes counts little
_FLAT = 0.5  # a slope that is as good as none
_LOG_AXES = 30 * np.array([[1 / 3, 1 / 3, 1 / 3], [1, -1, 0], [0, 1, -1]])
_DARK = 12  # added to colours before their logarithm, so that noise in the shadows does not dominate


@dataclass(frozen=True, eq=False)
class FeatureSpace:
    span: tuple[float, float]  # the colours that count as black and white; narrow for a dim 16-bit image
    whitening: Array  # (features, features): after it, distances are Euclidean

    def colors(self, measured: Array) -> Array:
        return stretched(measured[COLOR], self.span)

    def points(self, measured: Array, gain: Array) -> Array:
        return transformed(self.whitening, features_of(measured, self.span, gain))


def stretched(colors: Array, span: tuple[float, float]) -> Array:
    return (colors - np.float32(span[0])) * np.float32(255 / (span[1] - span[0]))


def features_of(measured: Array, span: tuple[float, float], gain: Array = NO_GAIN) -> Array:
    """The FEATURES of measured pixels, as if each channel's light were multiplied by `gain`."""
    features = np.empty((len(FEATURES), measured.shape[1]), np.float32)
    for rows in (COLOR, NEAR_COLOR):
        features[rows] = stretched(measured[rows], span) * gain.astype(np.float32)[:, None]
    contrast = np.float32(gain.mean() * 255 / (span[1] - span[0]))
    features[GRAIN] = 10 * np.log(measured[GRAIN] * contrast + _FLAT)
    features[DIRECTED] = 20 * measured[DIRECTED] / (measured[ANY_DIRECTION] + _FLAT / contrast)
    return features


def fit_whitening(features: Array, labels: Array) -> Array:
    """The map that evens out the spread within classes, so that what varies there counts least."""
    to_opponents = np.eye(len(FEATURES))
    to_opponents[COLOR, COLOR] = to_opponents[NEAR_COLOR, NEAR_COLOR] = _OPPONENTS
    spreads = [np.cov(to_opponents @ features[:, labels == label], ddof=0) for label in np.unique(labels)]
    covariance = np.mean(spreads, axis=0) + _NOISE * np.eye(len(FEATURES))
    return np.linalg.inv(np.linalg.cholesky(covariance)) @ to_opponents


def log_colors(colors: Array) -> Array:
    """Colours as log-brightness and two log-ratios, in which a change of light is a shift."""
    return transformed(_LOG_AXES, np.log(np.maximum(colors, 0) + _DARK))


def gain_of(shift: Array) -> Array:
    """The factor for each channel that shifts `log_colors` by this much."""
    return np.exp(np.linalg.solve(_LOG_AXES, shift))


def transformed(matrix: Array, columns: Array) -> Array:
    """`matrix @ columns` in float32. Unlike with BLAS, a column's result does not depend on its place."""
    source = np.ascontiguousarray(in_whole_lanes(columns), np.float32)
    result = np.empty((len(matrix), source.shape[1]), np.float32)
    _multiply(matrix.astype(np.float32, order="C"), source, result)
    return result[:, : columns.shape[1]]


@strict_kernel
def _multiply(matrix: Array, columns: Array, result: Array) -> None:
    for i in range(0, columns.shape[1], WIDTH):
        for row in range(len(matrix)):
            total = filled(0.0)
            for inner in range(len(columns)):
                total += matrix[row, inner] * load(columns, inner, i)
            store(total, result, row, i)
