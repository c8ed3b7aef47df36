"""Compressing where time matters more than size."""

import imagecodecs

from segment.runtime.arrays import Array


def deflate_quickly(values: Array) -> bytes:
    """A zlib stream of a contiguous array's bytes. zlib-ng takes half the time, where it is built in."""
    encode = imagecodecs.zlibng_encode if imagecodecs.ZLIBNG.available else imagecodecs.deflate_encode
    return bytes(encode(values.data.cast("B"), level=1))  # type: ignore[arg-type]
