"""Decodes one tile or strip of a TIFF page. The format calls both segments."""

import io
from contextlib import suppress
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TIFF, TiffPage

from segment.reading import jpeg2000, jpeg_markers
from segment.reading.errors import ImageError
from segment.reading.tiff.ycbcr import expand_blocks
from segment.runtime.arrays import Array

_JPEG = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)
_JPEG_2000 = (
    COMPRESSION.APERIO_JP2000_YCBC,
    COMPRESSION.APERIO_JP2000_RGB,
    COMPRESSION.JPEG_2000_LOSSY,
    COMPRESSION.JPEG2000,
)
_LARGEST_PADDING = 1024  # some writers code an edge strip or tile larger than the tags say


class SegmentDecoder:
    """Turns a segment's bytes into (rows, columns, samples). Any thread may call it."""

    def __init__(self, page: TiffPage, shape: tuple[int, int, int]) -> None:
        if page.compression not in TIFF.DECOMPRESSORS or page.dtype is None:
            scheme = getattr(page.compression, "name", page.compression)
            raise ImageError(
                f"TIFF with compression {scheme} and {page.bitspersample} bits is not supported; "
                "export it with Deflate or LZW, at 8 or 16 bits"
            )
        self._page, self._shape = page, shape
        self._decode = page.decode  # building it reads from the file, so it must not be left to the threads
        self._is_ycbcr = (
            page.photometric == PHOTOMETRIC.YCBCR or page.compression == COMPRESSION.APERIO_JP2000_YCBC
        )
        is_packed = self._is_ycbcr and shape[2] == 3 and page.compression not in TIFF.IMAGE_COMPRESSIONS
        self.chroma_block = (page.subsampling or (2, 2)) if is_packed else (1, 1)  # (width, height)

    def yields_ycbcr(self, some_segment: bytes) -> bool:
        """Say whether decoded samples are still YCbCr. JPEG's decoders may have made RGB of them."""
        if not self._is_ycbcr or self._page.samplesperpixel < 3:
            return False
        if self._page.compression in _JPEG:
            return self._shape[2] == 1
        if self._page.compression in _JPEG_2000:
            with suppress(ValueError):  # a damaged tile is reported when it is read
                return not jpeg2000.read_header(io.BytesIO(some_segment)).is_converted_from_ycbcr
        return True

    def __call__(self, data: bytes, index: int) -> Array:
        page = self._page
        if self.chroma_block != (1, 1):
            return self._decode_blocks(data)
        if page.compression in _JPEG_2000:
            header = jpeg2000.read_header(io.BytesIO(data))
            self._check_size(header.width, header.height)
        elif page.compression == COMPRESSION.JPEG and not page.jpegheader:
            frame = jpeg_markers.read_frame(data)
            self._check_size(frame.width, frame.height)
            if data.rfind(jpeg_markers.END) < 0:
                raise EOFError("its JPEG data is cut short")
            if self._shape[2] == 1:  # tifffile would ask for RGB from each plane of a planar file
                return np.atleast_3d(imagecodecs.jpeg_decode(data, tables=page.jpegtables))
            if page.photometric == PHOTOMETRIC.MINISBLACK and self._shape[2] == 3:
                # libjpeg would take three plain bands for YCbCr.
                return imagecodecs.jpeg8_decode(
                    data, tables=page.jpegtables, colorspace="RGB", outcolorspace="RGB"
                )
        decoded: Any = self._decode(data, index, jpegtables=page.jpegtables, jpegheader=page.jpegheader)[0]
        return decoded[0]

    def _check_size(self, width: int, height: int) -> None:
        if max(height - self._shape[0], width - self._shape[1]) > _LARGEST_PADDING:
            raise ValueError(f"it claims {width}×{height} pixels")

    def _decode_blocks(self, data: bytes) -> Array:
        dtype = np.dtype(self._page.dtype).newbyteorder(self._page.parent.byteorder)
        if self._page.compression != COMPRESSION.NONE:
            most = (self._shape[0] + 4) * (self._shape[1] + 4) * 3 * dtype.itemsize
            data = TIFF.DECOMPRESSORS[self._page.compression](data, out=most)
        return expand_blocks(np.frombuffer(data, dtype), self._shape[1], self.chroma_block)
