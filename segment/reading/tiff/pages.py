"""Reads any rectangle of a TIFF page, decoding only the tiles or strips that it touches."""

import math
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, TiffPage

from segment.reading.errors import DamagedSegmentError, one_line
from segment.reading.picture import row_bands
from segment.reading.tiff.segments import SegmentDecoder
from segment.reading.tiff.ycbcr import YCbCr
from segment.runtime.arrays import Array
from segment.runtime.threads import thread_map

# A segment is decoded whole, so a larger one cannot be part of a window.
MAX_SEGMENT_BYTES = 128 << 20
_BEST_COMPRESSION = 1 << 16  # above what any codec reaches on a segment of that size
_HEADER_BYTES = 1 << 16

_seeking = threading.Lock()  # only for systems with no `pread`, which have no `fork` either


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
            for band in row_bands(shape) if self._is_plain else [slice(0, shape[0])]:
                yield _Piece(number, plane, top, left, _moved(band, -first), across)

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


def _moved(span: slice, origin: int) -> slice:
    return slice(span.start - origin, span.stop - origin)
