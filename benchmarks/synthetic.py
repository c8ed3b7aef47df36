"""Made-up inputs: large photographs, and mosaics whose right segmentation is known."""

import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage

from segment.runtime.arrays import Array

SAMPLES = Path(__file__).parents[1] / "images"


def noisy_photo(folder: Path, megapixels: float) -> Path:
    """A sample enlarged to 4:3, with sensor-like noise (σ = 8), as a JPEG of quality 90."""
    path = folder / f"{megapixels} MP.jpg"
    if not path.exists():
        height = round((megapixels * 750_000) ** 0.5)
        image = np.array(Image.open(SAMPLES / "coffee.png").resize((height * 4 // 3, height)))
        random = np.random.default_rng(0)
        for row in image:
            row[:] = (row + 8 * random.standard_normal(row.shape, np.float32)).clip(0, 255)
        Image.fromarray(image).save(path, quality=90)
    return path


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


def repeated_slide(
    path: Path | str, side: int, tile: Array, compression: str = "zlib", glass: Array | None = None
) -> Path | str:
    """A square tiled TIFF whose tiles all lie at one place in the file, so that it takes next to no room.

    With a tile of `glass`, the others fill only a disc in the middle, which is a third of the slide.
    """
    across, tiles = -(-side // len(tile)), [tile] if glass is None else [tile, glass]
    data = [
        imagecodecs.jpeg_encode(one, 80) if compression == "jpeg" else zlib.compress(one.tobytes())
        for one in tiles
    ]
    layout = {"shape": (side, side, 3), "dtype": np.uint8, "tile": tile.shape[:2], "compression": compression}
    tifffile.imwrite(path, iter([*data, *[b""] * (across**2 - len(data))]), bigtiff=True, **layout)
    is_outside = np.hypot(*(np.indices((across, across)) + 0.5 - across / 2)) > across / np.sqrt(3 * np.pi)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for name in ("TileOffsets", "TileByteCounts"):
            tag = tiff.pages.first.tags[name]
            tag.overwrite(np.where(is_outside, tag.value[len(data) - 1], tag.value[0]).ravel().tolist())
    return path
