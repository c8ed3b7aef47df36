"""Decorators that compile functions with numba.

numba's cache notices edits to a kernel's own file only. Ours notices those to any file of its layer, such
as `clustering/`, and of `runtime/`. So a kernel's helpers and constants must come from one of the two.
"""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys

from segment.runtime import progress

Function = TypeVar("Function", bound=Callable[..., Any])

# Two short cuts go through numba's private interface, in the versions with which the tests have passed.
_TAKES_SHORT_CUTS = numba.version_info.short in {(0, 68)}


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Cache files in which any damage is a miss.

    numba writes the index before the code and reuses the code's file name, so after a kill or a full disk
    the index can lead to an old kernel. Here the code carries what it was compiled for, and a checksum.
    """

    def save(self, key: Any, data: Any) -> None:
        code = self._dump(data)
        super().save(key, (self._version, self._source_stamp, key, zlib.crc32(code), code))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # unpickling a damaged file raises nearly anything
            *identity, code = super().load(key)
            if identity == [self._version, self._source_stamp, key, zlib.crc32(code)]:
                return pickle.loads(code)
        return None

    def _load_index(self) -> Any:
        with suppress(Exception):
            return super()._load_index()
        return {}


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _layer_stamps(function)
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load a kernel without numba's compiler and SciPy, whose import is half of a small image's time."""
        if not _TAKES_SHORT_CUTS:
            return super().load_overload(signature, context)
        with suppress(OSError):
            rtsys.initialize(context)
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk must cost the cache, not the run
            super().save_overload(signature, compiled)


def _layer_stamps(function: Callable[..., Any]) -> tuple[int, int]:
    path = Path(function.__code__.co_filename)
    layer = next((folder for folder in path.parents if folder.parent == Path(__file__).parents[1]), None)
    return _folder_stamp(Path(__file__).parent), _folder_stamp(layer) if layer else 0


@cache
def _folder_stamp(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py"))))


class _UnfinishedLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Holds a helper's LLVM code, only tidied. Each kernel optimises and assembles its own copy."""

    codegen = SimpleNamespace(set_env=lambda *_: None)  # there is no machine code to tell of Python objects

    def add_ir_module(self, module: Any) -> None:
        _keep_vector_loops_rolled(module)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _keep_vector_loops_rolled(module: Any) -> None:
    """Unrolling loops that already work on vectors only makes them slower, to run and to compile."""
    code = [line for function in module.functions for block in function.blocks for line in block.instructions]
    if any(isinstance(line.type, ir.VectorType) for line in code):
        loop = module.add_metadata([None, module.add_metadata(["llvm.loop.unroll.disable"])])
        loop.operands = (loop, *loop.operands[1:])  # LLVM wants a loop's properties to begin with themselves
        for line in code:
            if line.opname == "br":
                line.set_metadata("llvm.loop", loop)


class _HelperCompiler(Compiler):  # type: ignore[misc]
    """Spares each helper being optimised and assembled for nothing, which would be a third of a first run."""

    def define_pipelines(self) -> Any:
        self.state.library = _UnfinishedLibrary(
            self.state.targetctx.codegen(), self.state.func_id.func_qualname
        )
        return super().define_pipelines()


class _CompileListener(event.Listener):  # type: ignore[misc]
    def on_start(self, _event: Any) -> None:
        progress.tell(progress.COMPILING)

    def on_end(self, _event: Any) -> None:
        pass


event.register("numba:compile", _CompileListener())


def kernel(function: Function) -> Function:
    """Compile an entry point: cached on disk, free of the GIL, and assuming finite numbers."""
    return _compile(function, fastmath=True)


def strict_kernel(function: Function) -> Function:
    """Like `kernel`, but with IEEE arithmetic: it sees NaN and never reorders a sum."""
    return _compile(function, fastmath=False)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is inlined, and cannot allocate arrays."""
    return _compile_helper(function, fastmath=True)


def strict_helper(function: Function) -> Function:
    """Like `helper`, but with IEEE arithmetic."""
    return _compile_helper(function, fastmath=False)


def _compile_helper(function: Function, *, fastmath: bool) -> Function:
    compiler = numba.njit(
        fastmath=fastmath,
        error_model="numpy",
        pipeline_class=_HelperCompiler if _TAKES_SHORT_CUTS else Compiler,
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,  # reference counting would cost more than the small loops themselves
    )
    return cast(Function, compiler(function))


def _compile(function: Function, *, fastmath: bool) -> Function:
    compiled = numba.njit(nogil=True, fastmath=fastmath, error_model="numpy", no_cfunc_wrapper=True)(function)
    # With no writable cache folder, every process compiles for itself.
    with suppress(RuntimeError):
        compiled._cache = _OptionalCache(function)
    return cast(Function, compiled)
