"""Settling the borders between classes cell by cell, where superpixels are too coarse."""

import numpy as np

from segment.regions.filters import gaussian, neighbours
from segment.runtime.arrays import Array
from segment.runtime.jit import kernel

_REACH = 12  # cells: how far a border may move, and how far off a cell's voters lie
_STRIDE = 4  # between voters
_ROUNDS = 2
_TOLERANCE = 10.0  # the difference in CIELAB at which a vote has dropped to a quarter
_PRIOR = 0.1  # the power to which the superpixel's own odds are raised
_STROKE = 100  # the prior of a stroke that covers its cell


def settle(lab: Array, pieces: Array, scores: Array, strokes: Array) -> Array:
    """Turn the superpixels' scores into (h, w, classes) shares. Near a border, cells of like colour vote."""
    odds = (scores - scores.max(axis=1, keepdims=True)).astype(np.float32)
    shares = _normalized(np.exp(odds.clip(-20))).take(pieces, axis=0)
    labels = scores.argmax(axis=1).astype(np.uint8).take(pieces)
    border = np.any([labels != other for other in neighbours(labels)], axis=0)
    y, x = np.divmod(np.flatnonzero(gaussian(border.astype(np.float32), _REACH / 2.5)), pieces.shape[1])
    priors = np.exp(_PRIOR * odds.clip(-6))[pieces[y, x]] + _STROKE * strokes[y, x]
    for _ in range(_ROUNDS):
        votes = np.zeros(priors.shape, np.float32)
        _vote(lab, shares, y, x, votes)
        shares[y, x] = _normalized(priors * votes**2)
    return shares


def _normalized(weights: Array) -> Array:
    return weights / np.einsum("ij->i", weights)[:, None]  # `sum` is slow along a short axis


@kernel
def _vote(lab: Array, shares: Array, ys: Array, xs: Array, votes: Array) -> None:
    """Add up the shares on a lattice around each chosen cell, weighted by likeness and nearness."""
    height, width, classes = shares.shape
    for i in range(len(ys)):
        y, x = ys[i], xs[i]
        lightness, a, b = lab[y, x, 0], lab[y, x, 1], lab[y, x, 2]
        for down in range(-_REACH, _REACH + 1, _STRIDE):
            for across in range(-_REACH, _REACH + 1, _STRIDE):
                distance = (down * down + across * across) / _REACH**2
                if distance > 1 or not (0 <= y + down < height and 0 <= x + across < width):
                    continue
                row, column = np.uint64(y + down), np.uint64(x + across)  # unsigned indices are quicker
                difference = (lab[row, column, 0] - lightness) ** 2
                difference += (lab[row, column, 1] - a) ** 2 + (lab[row, column, 2] - b) ** 2
                weight = np.float32(1 / ((1 + difference / _TOLERANCE**2) ** 2 * (1 + 2 * distance)))
                for k in range(classes):
                    votes[i, k] += weight * shares[row, column, k]
