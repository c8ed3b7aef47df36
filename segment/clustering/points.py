"""Points, checked once and laid out for the kernels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from segment.clustering.kernels import BLOCK, CHUNK, aligned, scratch_for
from segment.clustering.kernels.layout import blocks_of, lane_sets
from segment.runtime.arrays import Array
from segment.runtime.jit import strict_helper, strict_kernel
from segment.runtime.lanes import load, store
from segment.runtime.threads import run_split

# A squared distance this far out still fits a float32.
FARTHEST = 1e15


@dataclass(frozen=True, eq=False)
class Frame:
    """The coordinates that kernels work in: near the origin and about 1 across, whatever the data."""

    origin: Array
    unit: float  # a power of two, so that scaling rounds nothing
    extent: float  # the widest feature range, in units
    dtype: DTypeLike

    def enter(self, coordinates: Array) -> Array:
        """The user's coordinates as the frame's."""
        return np.clip((coordinates - self.origin) / self.unit, -FARTHEST, FARTHEST)

    def leave(self, coordinates: Array) -> Array:
        """The frame's coordinates as the user's."""
        return coordinates * self.unit + self.origin


@dataclass(frozen=True, eq=False)
class Points:
    """Points in blocks. The last block is filled up with copies of weight 0."""

    blocks: Array  # (blocks, features, BLOCK)
    weights: Array  # (blocks, BLOCK), at most 1
    weight_unit: float
    total_weight: float
    count: int
    frame: Frame

    @cached_property
    def chunk_count(self) -> int:
        return _chunk_count(self.count)

    def run(self, kernel: Callable[..., None], *arguments: Any) -> None:
        """Run one of the passes over all chunks, on all cores."""
        run_split(kernel, self.chunk_count, self.blocks, *arguments)

    def run_with_scratch(self, kernel: Callable[..., None], clusters: int, *arguments: Any) -> None:
        """The same for a pass that takes working rows."""
        run_split(
            lambda *span: kernel(*span, scratch_for(clusters), self.blocks, *arguments), self.chunk_count
        )

    def cast(self, centers: Array) -> Array:
        """The centres in the points' own type of float."""
        return centers.astype(self.frame.dtype, order="C")

    def as_rows(self, blocked: Array) -> Array:
        """(blocks, clusters, BLOCK) as (points, clusters)."""
        return blocked.transpose(0, 2, 1).reshape(-1, blocked.shape[1])[: self.count]

    def as_plain(self) -> dict[str, Any]:
        """The points in their frame, a row each, as pickles store them."""
        frame = self.frame
        return {
            "rows": self.as_rows(self.blocks),
            "weights": self.weights.ravel()[: self.count],
            "weight_unit": self.weight_unit,
            "frame": (frame.origin, frame.unit, frame.extent),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Points":
        """The points that `as_plain` described."""
        rows, (origin, unit, extent) = plain["rows"], plain["frame"]
        weights = as_blocks(plain["weights"][:, None])[:, 0]
        weights.ravel()[len(rows) :] = 0
        frame = Frame(origin, unit, extent, rows.dtype.type)
        return cls(
            as_blocks(rows), weights, plain["weight_unit"], float(weights.sum(dtype=float)), len(rows), frame
        )


def as_blocks(rows: Array) -> Array:
    """(points, columns) as (blocks, columns, BLOCK), filled up with copies of the last row."""
    blocks = aligned((-(-len(rows) // BLOCK), rows.shape[1], BLOCK), rows.dtype, np.empty)
    blocks[:] = (
        rows.take(np.arange(len(blocks) * BLOCK), axis=0, mode="clip").reshape(len(blocks), BLOCK, -1).mT
    )
    return blocks


def prepare_points(
    points: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    frame: Frame | None = None,
    dtype: DTypeLike = np.float32,
) -> Points:
    """Check the points and copy them into blocks, in a given frame or in one made to fit them."""
    rows = as_matrix("points", points)
    if frame is not None and rows.shape[1] != len(frame.origin):
        raise ValueError(f"points have {rows.shape[1]} features, but the fit had {len(frame.origin)}")
    padded = aligned((-(-len(rows) // BLOCK) * BLOCK,))
    if weights is None:
        padded[: len(rows)], weight_unit, total_weight = 1, 1.0, float(len(rows))
        counted = rows
    else:
        given = _checked_weights(weights, len(rows))
        weight_unit = float(given.max())
        padded[: len(rows)] = given / weight_unit
        total_weight = float(padded.sum(dtype=float))
        counted = rows if given.all() else as_matrix("points", rows[given > 0])
    if counted is not rows or frame is not None:
        _finite_bounds(rows)
    frame = frame or frame_around(counted, dtype)
    if _chunk_count(len(rows)) == 1:  # not worth compiling a kernel for
        with np.errstate(over="ignore"):
            blocks = as_blocks(frame.enter(rows).astype(frame.dtype))
    else:
        blocks = aligned((len(padded) // BLOCK, rows.shape[1], BLOCK), frame.dtype, np.empty)
        run_split(_fill_blocks, _chunk_count(len(rows)), rows, frame.origin, frame.unit, blocks)
    return Points(blocks, padded.reshape(-1, BLOCK), weight_unit, total_weight, len(rows), frame)


def as_matrix(name: str, values: ArrayLike) -> Array:
    """A read-only float64 view or copy, so that kernels meet one type of array."""
    matrix = _as_floats(name, values).view()
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(
            f"{name} have the shape {matrix.shape}; give a non-empty array with one row per point, "
            "such as values.reshape(-1, 1) or image.reshape(-1, 3)"
        )
    matrix.flags.writeable = False
    return matrix


def _as_floats(name: str, values: ArrayLike) -> Array:
    if np.ma.is_masked(values):
        raise ValueError(f"{name} have masked entries; remove or fill them")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            return np.asarray(array, float, order="C")
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} are not an array of real numbers; give numbers, in rows of equal length")


def _checked_weights(weights: ArrayLike, count: int) -> Array:
    given = _as_floats("weights", weights)
    if given.shape != (count,):
        raise ValueError(f"weights have the shape {given.shape}; give one for each of the {count} points")
    if not (given.min() >= 0 and 0 < given.max() < np.inf):
        raise ValueError("weights are negative, not finite or all zero; give finite weights of 0 or more")
    return given


def _chunk_count(point_count: int) -> int:
    return -(-point_count // (BLOCK * CHUNK))


def _finite_bounds(rows: Array) -> tuple[Array, Array]:
    bounds = np.empty((_chunk_count(len(rows)), 2, rows.shape[1]))
    if len(bounds) == 1:  # not worth compiling a kernel for
        columns = rows.T.copy()
        bounds[0] = columns.min(axis=1), columns.max(axis=1)
    else:
        run_split(_find_bounds, len(bounds), rows, bounds)
    if not np.isfinite(bounds).all():
        row = np.isfinite(rows).all(axis=1).argmin()
        raise ValueError(f"points contain NaN or infinity, first in row {row}; remove or fill such rows")
    return bounds[:, 0].min(axis=0), bounds[:, 1].max(axis=0)


def frame_around(points: Array, dtype: DTypeLike) -> Frame:
    """The frame that suits these points."""
    rows = as_matrix("points", points)
    low, high = _finite_bounds(rows)
    widest = 2 * float((high / 2 - low / 2).max()) or 1.0
    if not 1e-300 < widest < 1e300:
        raise ValueError(f"the points span {widest:g}; rescale them to between 1e-300 and 1e300")
    unit = math.ldexp(1, math.frexp(widest)[1])
    # A median, because an outlier would drag a mean away from where float32's precision is needed.
    sample = np.sort(rows[:: len(rows) // 256 + 1], axis=0)
    return Frame(sample[len(sample) // 2].copy(), unit, widest / unit, dtype)


@strict_kernel
def _find_bounds(start: int, stop: int, rows: Array, bounds: Array) -> None:
    """Each chunk's least and greatest value of each feature; NaN if one is not finite."""
    features = rows.shape[1]
    width = features * max(1, 96 // features)  # several rows side by side, so that the loop is long
    low, high, nan_unless_finite = np.empty(width), np.empty(width), np.empty(width)
    for chunk in range(start, stop):
        values = rows[chunk * CHUNK * BLOCK : (chunk + 1) * CHUNK * BLOCK].reshape(-1)
        for i in range(width):
            low[i], high[i], nan_unless_finite[i] = values[i % features], values[i % features], 0
        for first in range(0, len(values), width):
            line = values[first : first + width]
            for i in range(len(line)):
                low[i] = line[i] if line[i] < low[i] else low[i]
                high[i] = line[i] if line[i] > high[i] else high[i]
                nan_unless_finite[i] += line[i] - line[i]
        for i in range(width):
            feature = i % features
            low[feature] = (low[i] if low[i] < low[feature] else low[feature]) + nan_unless_finite[i]
            high[feature] = high[i] if high[i] > high[feature] else high[feature]
            bounds[chunk, 0, feature], bounds[chunk, 1, feature] = low[feature], high[feature]


@strict_kernel
def _fill_blocks(start: int, stop: int, rows: Array, origin: Array, unit: float, blocks: Array) -> None:
    features = rows.shape[1]
    for b in blocks_of(start, stop, blocks):
        part, block = rows[b * BLOCK : (b + 1) * BLOCK], blocks[b]
        if features == 3:  # colours; knowing the number, LLVM takes many rows at once
            _transpose(part.reshape(-1), 3, origin, 1 / unit, block)
        else:
            _transpose(part.reshape(-1), features, origin, 1 / unit, block)
        for feature in range(features):
            for i in range(len(part), BLOCK):
                block[feature, i] = block[feature, 0]
            for i in lane_sets():
                store(min(max(load(block, feature, i), -FARTHEST), FARTHEST), block, feature, i)


@strict_helper
def _transpose(values: Array, features: int, origin: Array, scale: float, block: Array) -> None:
    for i in range(len(values) // features):
        for feature in range(features):
            block[feature, i] = (values[features * i + feature] - origin[feature]) * scale
