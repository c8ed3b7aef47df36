"""Mosaics of flat colours, whose right segmentation is known."""

import numpy as np
from scipy import ndimage

from segment.runtime.arrays import Array


def mosaic(
    random: np.random.Generator, colors: int, side: int = 192, *, tiles: bool = False, gap: float = 80
) -> tuple[Array, Array]:
    """A float RGB image of square tiles or Voronoi cells, and its labels. Colours are `gap` or more apart."""
    palette = [random.uniform(20, 235, 3)]
    while len(palette) < colors:
        color = random.uniform(20, 235, 3)
        if np.linalg.norm(np.array(palette) - color, axis=1).min() >= gap:
            palette.append(color)
    y, x = np.mgrid[:side, :side]
    if tiles:
        cells = y * 5 // side * 5 + x * 5 // side
    else:
        sites = random.uniform(0, side, (25, 2, 1, 1))
        cells = ((y - sites[:, 0]) ** 2 + (x - sites[:, 1]) ** 2).argmin(axis=0)
    labels = random.permutation(np.arange(25) % colors)[cells]
    return np.array(palette).round()[labels], labels


def degrade(
    random: np.random.Generator, image: Array, *, sigma: float, impulses: float = 0, blur: float = 0
) -> Array:
    """Blur, add Gaussian noise, then turn a share of the pixels black or white."""
    noisy = ndimage.gaussian_filter(image, (blur, blur, 0)) + random.normal(0, sigma, image.shape)
    hit = random.random(image.shape[:2]) < impulses
    noisy[hit] = 255 * random.integers(0, 2, (hit.sum(), 1))
    return noisy.clip(0, 255).round().astype(np.uint8)
