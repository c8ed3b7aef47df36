"""Drawn scenes for fitting: flat, grainy and striped surfaces, of which photographs show too few."""

import numpy as np
from scipy import ndimage
from skimage.measure import label as connected_parts

from benchmarks.bsds import Photo
from segment.runtime.arrays import Array


def draw_scene(number: int) -> Photo:
    """Draw stripes or a patchwork by turns, with some blur and noise."""
    random = np.random.default_rng(number)
    image, labels = (_stripes, _patchwork)[number % 2](random, tuple(random.integers(120, 400, 2)))
    blur = random.choice([0, 0.6])
    image = ndimage.gaussian_filter(image, (blur, blur, 0))
    image += random.normal(0, random.choice([0, 2, 6]), image.shape)
    return Photo(image.clip(0, 255).astype(np.uint8), [labels])


def _stripes(random: np.random.Generator, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Fill two or three cells with stripes that differ only in their angle."""
    y, x = np.indices(shape)
    count = random.integers(2, 4)
    labels = _voronoi(random, shape, count)
    angles = (random.choice([0, random.uniform(0, np.pi)]) + np.arange(count) * np.pi / count)[labels]
    period = 2 * np.exp(random.uniform(0, 2.4))
    wave = np.sin(2 * np.pi * (x * np.cos(angles) + y * np.sin(angles) + 0.5) / period)
    contrast = random.uniform(8, 125) * random.uniform(random.choice([0.3, 1]), 1, 3)
    middle = random.uniform(contrast, 255 - contrast)
    return middle + contrast * (np.sign(wave) if random.random() < 0.6 else wave)[..., None], labels


def _patchwork(random: np.random.Generator, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Fill irregular cells or rectangles with a few colours, of which some may be grainy."""
    y, x = np.indices(shape)
    rows, columns = random.integers(2, 9, 2)
    grid = y * rows // shape[0] * columns + x * columns // shape[1]
    cells = grid if random.random() < 0.5 else _voronoi(random, shape, rows * columns)
    count = random.integers(2, 9)
    paints = random.integers(count, size=rows * columns)[cells]
    grain = random.choice([0, 0, 0, 0, 25], count)[paints] * random.normal(size=shape)
    image = random.uniform(20, 235, (count, 3))[paints] + grain[..., None]
    return image, connected_parts(paints + 1, connectivity=1) - 1


def _voronoi(random: np.random.Generator, shape: tuple[int, int], count: int) -> Array:
    y, x = np.indices(shape)
    return np.argmin(
        [np.hypot(y - row, x - column) for row, column in random.uniform(0, shape, (count, 2))], 0
    )


def draw_objects(number: int) -> tuple[Array, Array]:
    """Scatter discs or grains, of which many touch. Returns a grey image, and each pixel's object or 0."""
    random = np.random.default_rng(number)
    radius, stretch = np.exp(random.uniform(1.3, 4)), random.choice([1, 1, 1.4, 2, 4])
    variety, overlap = random.choice([0.05, 0.2, 0.35]), random.choice([0.02, 0.06, 0.12])
    side = int(120 + 12 * radius)
    nearest, numbers = np.ones((side, side)), np.zeros((side, side), np.uint16)
    middles = random.uniform(
        0, side, (min(int(random.uniform(0.4, 1.5) * side**2 / (np.pi * radius**2)), 250), 2)
    )
    if number % 3 == 0:  # packed, with small gaps between them
        rows, columns = np.indices((6, 6)).reshape(2, -1)
        lattice = (
            np.column_stack([0.87 * rows, columns + rows % 2 / 2])
            if number % 2
            else np.column_stack([rows, columns])
        )
        middles = (1 + lattice + random.normal(0, 0.03, lattice.shape)) * radius * random.uniform(1.7, 1.95)
        stretch, variety, overlap = 1, 0.03, 0.4
    glints, has_glints = np.zeros((side, side), bool), number % 4 == 1
    for middle in middles:
        size, angle = radius * np.exp(random.normal(0, variety)), random.uniform(0, np.pi)
        long = np.sqrt(stretch * random.uniform(0.85, 1.2))
        box = tuple(
            slice(max(0, int(one - size * long - 1)), min(side, int(one + size * long + 2))) for one in middle
        )
        y, x = (one - own for one, own in zip(np.ogrid[box], middle, strict=True))
        along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        far = np.hypot(along / long, across * long) / size
        if (far < 1).any() and (numbers[box][far < 1] > 0).mean() <= overlap:
            numbers[box][far < nearest[box]] = numbers.max() + 1
            nearest[box] = np.minimum(nearest[box], far)
            v, u, reach = size / long * random.uniform((-0.4, -0.4, 0.05), (0.4, 0.4, 0.35))
            glints[box] |= has_glints & (np.hypot(y - v, x - u) < min(reach, 9))
    shaded = ((numbers > 0) & ~glints) * (1 - random.choice([0, 0, 0.3]) * nearest**4)
    noise = random.normal(0, random.choice([0, 0.05, 0.15, 0.3]), shaded.shape)
    tone = ndimage.gaussian_filter(shaded, random.choice([0.3, 0.7, 1.2]))
    tone += ndimage.gaussian_filter(noise, random.choice([0.5, 1.5]))
    return (40 + 150 * tone).clip(0, 255).astype(np.uint8), numbers
