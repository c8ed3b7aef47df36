"""Compressing where time matters more than size."""

from collections.abc import Iterable, Iterator

from segment.runtime.arrays import Array

try:
    from isal import isal_zlib as zlib
except ImportError:  # ISA-L, which is several times as fast, is made for 64-bit x86 and Arm only
    import zlib  # type: ignore[no-redef]

_OPENING = 16  # bytes


def deflate_quickly(parts: Iterable[Array]) -> Iterator[bytes]:
    """The pieces of one zlib stream of some contiguous arrays' bytes, the same in every run."""
    stream = zlib.compressobj(1)
    for number, part in enumerate(parts):
        data = part.data.cast("B")
        if number == 0:  # with a long first input, ISA-L's output now and then depends on its own address
            yield stream.compress(data[:_OPENING]) + stream.flush(zlib.Z_SYNC_FLUSH)
            data = data[_OPENING:]
        yield stream.compress(data)
    yield stream.flush()
