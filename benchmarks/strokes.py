"""Objects picked from people's segmentations, with simulated strokes on them and around them."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from skimage.draw import line
from skimage.morphology import skeletonize

from segment.runtime.arrays import Array
from segment.strokes.marks import UNMARKED

AREAS = (0.03, 0.5)  # an object's least and greatest share of the picture


def find_objects(references: list[Array]) -> list[Array]:
    """Return the masks of objects: groups of regions off the frame, which two people outline alike."""
    groups, objects = list(_groups(sorted(references, key=np.max))), []
    for mask in groups:
        is_agreed = sum(iou(mask, other) > 0.85 for other in groups) >= 2
        if is_agreed and all(iou(mask, other) < 0.3 for other in objects):
            objects.append(mask)
    return objects


def iou(one: Array, other: Array) -> float:
    return np.count_nonzero(one & other) / np.count_nonzero(one | other)


def sparse_strokes(mask: Array, regions: Array, random: np.random.Generator) -> Array:
    """Draw one straight stroke on the object and three around it, each through regions that have none yet."""
    inside, outside = ndimage.distance_transform_edt(mask), ndimage.distance_transform_edt(~mask)
    on_object = _straight(inside > 0.2 * inside.max(), inside**2, regions, mask * 1.0, random)
    room = (outside > 10) & np.pad(np.ones(np.subtract(mask.shape, 20), bool), 10)
    around, appeal = np.zeros_like(mask), ~mask / (1 + (outside / 80) ** 4)
    for _ in range(3):
        around |= _straight(room, appeal, regions, appeal * ~np.isin(regions, regions[around]), random)
        appeal = appeal * np.minimum(ndimage.distance_transform_edt(~around) / 200, 1) ** 3
    return _marks(around, on_object)


def fuller_strokes(mask: Array, random: np.random.Generator) -> Array:
    """Draw along the object's skeleton, and in arcs that follow its outline at a distance."""
    inside, outside = ndimage.distance_transform_edt(mask), ndimage.distance_transform_edt(~mask)
    on_object = skeletonize(ndimage.gaussian_filter(mask * 1.0, 5) > 0.6) & (inside > 4)
    y, x = np.indices(mask.shape) - np.reshape(ndimage.center_of_mass(mask), (2, 1, 1))
    waves = np.sin(random.integers(2, 4) * np.arctan2(y, x) + random.uniform(0, 2 * np.pi))
    ring = abs(ndimage.gaussian_filter(outside, 8) - random.uniform(12, 35)) < 0.7
    return _marks(
        ring & (outside > 4) & (waves > random.uniform(-0.8, 0.2)), on_object | (inside == inside.max())
    )


def _groups(references: list[Array]) -> Iterator[Array]:
    for reference in references:
        areas = np.bincount(reference.ravel())
        # People and animals often stand on the bottom edge, so that counts less.
        contact = np.bincount(np.append(reference[0], reference[:, [0, -1]]), minlength=len(areas))
        contact = contact + 0.3 * np.bincount(reference[-1], minlength=len(areas))
        groups, count = ndimage.label((contact < 0.4 * np.sqrt(areas))[reference])
        masks = (groups == group for group in range(1, count + 1))
        yield from (mask for mask in masks if AREAS[0] < mask.mean() < AREAS[1])


def _straight(room: Array, appeal: Array, regions: Array, worth: Array, random: np.random.Generator) -> Array:
    """Draw some random lines within the room, and keep a long one that meets the regions of most worth."""
    chances, lines = (appeal * room).ravel(), []
    for place in random.choice(room.size, 20, p=chances / chances.sum()):
        start, angle = np.array(np.unravel_index(place, room.shape)), random.uniform(0, 2 * np.pi)
        end = start + random.uniform(60, 160) * np.array([np.sin(angle), np.cos(angle)])
        y, x = line(*start, *end.clip(0, np.subtract(room.shape, 1)).astype(int))
        length = np.append(room[y, x], False).argmin()
        lines.append((y[:length], x[:length]))
    values, stroke = np.bincount(regions.ravel(), worth.ravel()) + 1, np.zeros_like(room)
    stroke[max(lines, key=lambda one: values[np.unique(regions[one])].sum() * len(one[0]) ** 0.3)] = True
    return stroke


def _marks(*strokes: Array) -> Array:
    marks = np.full(strokes[0].shape, UNMARKED, np.uint8)
    for label, stroke in enumerate(strokes):
        marks[ndimage.binary_dilation(stroke, np.ones((3, 3)))] = label
    return marks
