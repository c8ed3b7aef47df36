"""Our PNG writer, read back by Pillow and by libpng."""

import importlib
import sys
import zlib

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from segment.outputs import png
from segment.outputs.jobs import starts_with_marker
from segment.outputs.png import write_png

shapes = pytest.mark.parametrize("shape", [(1, 1), (2, 3), (700, 401), (3, 140_000), (140_000, 1)])


@shapes
@pytest.mark.parametrize("channels", [(), (3,), (4,)])
def test_grey_rgb_and_rgba_come_back_whole(shape, channels, tmp_path):
    pixels = np.random.default_rng(0).integers(0, 256, (*shape, *channels), np.uint8)
    write_png(path := tmp_path / "a.png", pixels)
    assert_array_equal(Image.open(path), pixels)
    assert_array_equal(imagecodecs.png_decode(path.read_bytes()), pixels)
    assert starts_with_marker(path)


@shapes
@pytest.mark.parametrize("transparent", [None, 255])
def test_indices_keep_their_palette_and_transparency(shape, transparent, tmp_path):
    random = np.random.default_rng(0)
    palette = random.integers(0, 256, (3, 3), np.uint8)
    indices = random.choice(np.uint8([0, 1, 2, transparent or 0]), shape[::-1]).T
    write_png(path := tmp_path / "a.png", indices, palette, transparent)
    with Image.open(path) as image:
        assert (image.mode, image.info.get("transparency")) == ("P", transparent)
        assert_array_equal(image, indices)
    colors, shown = imagecodecs.png_decode(path.read_bytes()), indices != 255
    assert_array_equal(colors[shown, :3], palette[indices[shown]])
    assert not colors[~shown, 3:].any()
    assert starts_with_marker(path)


def test_compressing_needs_no_isal(monkeypatch):
    parts = np.split(np.arange(3000, dtype=np.uint16), 3)
    with monkeypatch.context() as without:
        without.setitem(sys.modules, "isal", None)
        stream = b"".join(importlib.reload(png).deflate_quickly(parts))
        assert png.zlib is zlib
    importlib.reload(png)
    assert zlib.decompress(stream) == np.concatenate(parts).tobytes()
