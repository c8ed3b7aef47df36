"""Reads any rectangle of a TIFF page, decoding only the tiles or strips that it touches."""

import io
import math
import os
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TIFF, TiffPage

from segment.reading import jpeg, jpeg2000
from segment.reading.errors import DamagedSegmentError, ImageError, one_line
from segment.reading.picture import row_strips
from segment.runtime.arrays import Array
from segment.runtime.threads import thread_map

# A segment is decoded whole, so a larger one cannot be part of a window.
MAX_SEGMENT_BYTES = 128 << 20
_BEST_COMPRESSION = 1 << 16  # above what any codec reaches on a segment of that size
_HEADER_BYTES = 1 << 16

_seeking = threading.Lock()  # only for systems with no `pread`, which have no `fork` either

_JPEG = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)
_JPEG_2000 = (
    COMPRESSION.APERIO_JP2000_YCBC,
    COMPRESSION.APERIO_JP2000_RGB,
    COMPRESSION.JPEG_2000_LOSSY,
    COMPRESSION.JPEG2000,
)
_LARGEST_PADDING = 1024  # some writers code an edge strip or tile larger than the tags say

_REC_601 = (0.299, 0.587, 0.114)


class _Piece(NamedTuple):
    """The part of one segment that a rectangle needs."""

    number: int
    plane: int
    top: int  # of the segment, in the page
    left: int
    rows: slice  # of the part, in the page
    columns: slice


class PageReader:
    """Reads from one page. Any thread may call it.

    `shift` is added to each offset, which reaches the planes that follow a one-page ImageJ stack.
    """

    def __init__(self, page: TiffPage, file: BinaryIO, shift: int = 0) -> None:
        self._file, self._shift = file, shift
        self._planes, depth, self.height, self.width, self._interleaved = page.shaped
        self.kind = "tile" if page.is_tiled else "strip"
        self._rows, self._columns = (
            (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, self.width)
        )
        self._across, self._down = -(-self.width // self._columns), -(-self.height // self._rows)
        self._in_plane = self._across * self._down * -(-depth // page.tiledepth)
        self._offsets, self._counts = np.asarray(page.dataoffsets), np.asarray(page.databytecounts)
        self._decode = SegmentDecoder(page, (self._rows, self._columns, self._interleaved))
        self.dtype: np.dtype[Any] = np.dtype(page.dtype)
        self._stored_dtype = self.dtype.newbyteorder(page.parent.byteorder)
        self._bits = page.bitspersample if isinstance(page.bitspersample, int) else 0
        # The greatest value that a sample can have, where that is less than the dtype's.
        self.maximum = 2**self._bits - 1 if self.dtype.kind == "u" and self._bits % 8 else None

        self._row_bytes = -(-self._columns * self._interleaved * self._bits // 8)
        self._is_packed = self._bits != 8 * self.dtype.itemsize
        self._is_plain = (
            (page.compression, page.fillorder, page.predictor) == (COMPRESSION.NONE, 1, 1)
            and self._decode.chroma_block == (1, 1)
            and (not self._is_packed or (self.dtype.kind in "bu" and self._bits > 0))
        )
        if self._is_plain and self.kind == "strip" and len(self._counts) == 1 and self._counts[0]:
            self._counts = np.array([self._rows * self._row_bytes], np.uint64)  # often miscounted
        self._is_plain = self._is_plain and self._has_whole_rows()
        pixels = page.tiledepth * self._rows * self._columns
        self.segment_bytes = 0 if self._is_plain else pixels * self._interleaved * self.dtype.itemsize
        self._check_claims(page)

        first = int(np.argmax(self._counts > 0))
        head = self._read(int(self._offsets[first]), min(int(self._counts[first]), _HEADER_BYTES))
        white = 1 if self.dtype.kind == "f" else 2**self._bits - 1
        self._ycbcr = YCbCr(page, white) if self._decode.yields_ycbcr(head) else None

    @property
    def tile_shape(self) -> tuple[int, int]:
        """The rows and columns that are decoded together."""
        return (1, self.width) if self._is_plain and self.kind == "strip" else (self._rows, self._columns)

    def read(self, rows: slice, columns: slice, samples: Sequence[int], fill: float = 0) -> Array:
        """Return these samples of a rectangle. Segments that the file leaves out give `fill`."""
        if not self._ycbcr:
            return self._read_stored(rows, columns, samples, fill)
        values = self._read_stored(rows, columns, range(max(2, *samples) + 1), fill)
        self._ycbcr.convert(values)
        values[~self.is_stored(rows, columns)] = fill
        return values if list(samples) == list(range(values.shape[2])) else values[..., list(samples)]

    def is_stored(self, rows: slice, columns: slice) -> Array:
        """Say for each pixel of a rectangle whether the file holds its segment."""
        stored = np.ones((rows.stop - rows.start, columns.stop - columns.start), bool)
        for piece in self._pieces(rows, columns, [0]):
            if self._is_absent(piece):
                stored[_moved(piece.rows, rows.start), _moved(piece.columns, columns.start)] = False
        return stored

    def _read_stored(self, rows: slice, columns: slice, samples: Sequence[int], fill: float) -> Array:
        values = np.empty((rows.stop - rows.start, columns.stop - columns.start, len(samples)), self.dtype)
        is_whole_pixels = list(samples) == list(range(self._interleaved))

        def place(piece: _Piece) -> None:
            target = values[_moved(piece.rows, rows.start), _moved(piece.columns, columns.start)]
            part = None if self._is_absent(piece) else self._decode_piece(piece)
            if is_whole_pixels:
                target[:] = fill if part is None else part
                return
            for channel, sample in enumerate(samples):
                if sample // self._interleaved == piece.plane:
                    target[..., channel] = fill if part is None else part[..., sample % self._interleaved]

        planes = sorted({sample // self._interleaved for sample in samples})
        thread_map(place, list(self._pieces(rows, columns, planes)))
        return values

    def _pieces(self, rows: slice, columns: slice, planes: list[int]) -> Iterator[_Piece]:
        tops = range(rows.start - rows.start % self._rows, rows.stop, self._rows)
        lefts = range(columns.start - columns.start % self._columns, columns.stop, self._columns)
        for plane, top, left in product(planes, tops, lefts):
            number = plane * self._in_plane + top // self._rows * self._across + left // self._columns
            first, stop = max(rows.start, top), min(rows.stop, top + self._rows)
            across = slice(max(columns.start, left), min(columns.stop, left + self._columns))
            shape = (stop - first, across.stop - across.start)
            for strip in row_strips(shape) if self._is_plain else [slice(0, shape[0])]:
                yield _Piece(number, plane, top, left, _moved(strip, -first), across)

    def _is_absent(self, piece: _Piece) -> bool:
        return not (self._counts[piece.number] and self._offsets[piece.number])

    def _decode_piece(self, piece: _Piece) -> Array:
        rows, columns = _moved(piece.rows, piece.top), _moved(piece.columns, piece.left)
        offset = int(self._offsets[piece.number])
        try:
            if self._is_plain:
                return self._read_plain(offset, rows, columns)
            decoded = self._decode(self._read(offset, int(self._counts[piece.number])), piece.number)
            if len(decoded) < rows.stop or decoded.shape[1] < columns.stop:
                raise EOFError("it has too few pixels")
        except MemoryError:
            raise
        except Exception as error:  # decoders raise nearly anything on bad bytes
            raise DamagedSegmentError(
                f"the TIFF file is truncated or damaged in {self.kind} {piece.number}, at x={piece.left}, "
                f"y={piece.top} ({one_line(error)}); copy or export it again"
            ) from None
        return decoded[rows, columns]

    def _read_plain(self, offset: int, rows: slice, columns: slice) -> Array:
        """Read part of an uncompressed segment, which may be far too large to read whole."""
        starts = range(offset + rows.start * self._row_bytes, offset + rows.stop * self._row_bytes)
        starts = starts[:: self._row_bytes]
        shape = (len(starts), -1, self._interleaved)
        if self._is_packed:
            data = b"".join(self._read(start, self._row_bytes) for start in starts)
            run = self._columns * self._interleaved
            values = imagecodecs.packints_decode(data, self._stored_dtype, self._bits, runlen=run)
            return values.reshape(shape)[:, columns]
        pixel_bytes = self._row_bytes // self._columns
        skipped, length = columns.start * pixel_bytes, (columns.stop - columns.start) * pixel_bytes
        if length == self._row_bytes:
            data = self._read(starts[0], length * len(starts))
        else:
            data = b"".join(self._read(start + skipped, length) for start in starts)
        return np.frombuffer(data, self._stored_dtype).reshape(shape)

    def _read(self, offset: int, count: int) -> bytes:
        with suppress(AttributeError, OSError):  # Windows has no `pread`, and a buffer no descriptor
            if len(data := os.pread(self._file.fileno(), count, offset + self._shift)) == count:
                return data
        with _seeking:
            self._file.seek(offset + self._shift)
            data = self._file.read(count)
        if len(data) < count:
            raise EOFError("it ends before its pixels do")
        return data

    def _has_whole_rows(self) -> bool:
        """Say whether each stored segment is as long as its rows. A plane's last strip has fewer."""
        is_whole = (self._counts >= self._rows * self._row_bytes) | (self._counts == 0)
        if self.kind == "strip":
            last = slice(self._down - 1, None, self._down)
            is_whole[last] |= self._counts[last] >= ((self.height - 1) % self._rows + 1) * self._row_bytes
        return bool(is_whole.all())

    def _check_claims(self, page: TiffPage) -> None:
        """Refuse a header that promises more than the file holds, before anything is allocated."""
        needed, listed = self._in_plane * self._planes, min(len(self._offsets), len(self._counts))
        if listed < needed:
            raise EOFError(f"its header claims {needed:,} {self.kind}s, but lists {listed:,}")
        room = max(page.parent.filehandle.size - self._shift, 0)
        offsets, counts = self._offsets[:needed], self._counts[:needed]
        if counts.max() > room or ((offsets > room - counts) & (counts > 0)).any():
            raise EOFError("it ends before its pixels do")
        ratio = 2 if page.compression == COMPRESSION.NONE else _BEST_COMPRESSION
        most = min(int(counts.max()) * ratio, 4 * math.prod(page.shaped) * self.dtype.itemsize)
        if self.segment_bytes > max(MAX_SEGMENT_BYTES, most):
            raise EOFError(f"its header claims {self.kind}s of {self.segment_bytes:,} bytes")


def _is_by_bioformats(page: TiffPage) -> bool:
    first = page.parent.pages.first
    return (
        "Bio-Formats" in first.software
        or re.search('Creator="[^"]*Bio-Formats', first.description[:4096]) is not None
    )


def _moved(span: slice, origin: int) -> slice:
    return slice(span.start - origin, span.stop - origin)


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
        if self._page.compression in _JPEG + _JPEG_2000 and _is_by_bioformats(self._page):
            return False  # it hands each codec plain RGB, whatever the tags say
        if self._page.compression in _JPEG:
            return self._shape[2] == 1
        if self._page.compression in _JPEG_2000:
            with suppress(ValueError):  # a damaged tile is reported when it is read
                return not jpeg2000.read_header(io.BytesIO(some_segment)).is_decoded_as_rgb
        return True

    def __call__(self, data: bytes, index: int) -> Array:
        page = self._page
        if self.chroma_block != (1, 1):
            return self._decode_blocks(data)
        if page.compression in _JPEG_2000:
            header = jpeg2000.read_header(io.BytesIO(data))
            self._check_size(header.width, header.height)
        elif page.compression == COMPRESSION.JPEG and not page.jpegheader:
            frame = jpeg.read_frame(data)
            self._check_size(frame.width, frame.height)
            if data.rfind(jpeg.END) < 0:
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


class YCbCr:
    """The conversion that a page's tags define, or else JPEG's."""

    def __init__(self, page: TiffPage, white: float) -> None:
        middle = (white + 1) / 2 if white > 1 else 0.5
        full_range = [0, white, middle, white, middle, white]
        reference = _fractions(page, "ReferenceBlackWhite", 6) or full_range
        if white > 255 and max(reference) <= 255:  # writers leave the 8-bit default in deeper files
            reference = full_range
        blacks, whites = np.array(reference[::2]), np.array(reference[1::2])
        self._white, self._blacks = white, blacks
        self._gains = np.array([white, white - middle, white - middle]) / (whites - blacks)
        self._weights = _fractions(page, "YCbCrCoefficients", 3) or _REC_601

    def convert(self, samples: Array) -> None:
        """Replace the first three channels with RGB."""
        red_weight, green_weight, blue_weight = self._weights
        for rows in row_strips(samples.shape):
            luma, cb, cr = np.moveaxis((samples[rows, :, :3] - self._blacks) * self._gains, -1, 0)
            red, blue = luma + cr * (2 - 2 * red_weight), luma + cb * (2 - 2 * blue_weight)
            green = (luma - red_weight * red - blue_weight * blue) / green_weight
            rgb = np.dstack([red, green, blue]).clip(0, self._white)
            samples[rows, :, :3] = rgb if samples.dtype.kind == "f" else rgb.round()


def expand_blocks(values: Array, width: int, block: tuple[int, int]) -> Array:
    """Give each pixel its own chroma. The file holds a block's lumas, then one Cb and one Cr for all."""
    across, down = block
    blocks_in_row, block_length = -(-width // across), across * down + 2
    row_length = blocks_in_row * block_length
    blocks = values[: len(values) // row_length * row_length].reshape(-1, blocks_in_row, block_length)
    luma = blocks[..., :-2].reshape(len(blocks), blocks_in_row, down, across).swapaxes(1, 2)
    chroma = blocks[..., -2:].repeat(down, axis=0).repeat(across, axis=1)
    return np.dstack([luma.reshape(chroma.shape[:2]), chroma])


def _fractions(page: TiffPage, name: str, count: int) -> list[float] | None:
    values = page.tags.valueof(name, ())
    if len(values) != 2 * count or not all(values[1::2]):
        return None
    return [top / bottom for top, bottom in zip(values[::2], values[1::2], strict=True)]
