"""Whether each step of an iteration compiles to vector instructions on this machine."""

import os
import re
import subprocess
import sys
import tempfile

import numba
import numpy as np

from benchmarks.measuring import print_table
from segment import fcm, hamfcm
from segment.clustering import kernels

_PACKED = (
    r"^\s*(?:v?(?:add|sub|mul|div|sqrt|min|max|fn?m(?:add|sub)\d+)ps\b|f\w+\s+v\d+\.4s)"  # x86, then Arm
)
_SCALAR = (
    r"^\s*(?:v?(?:add|sub|mul|div|sqrt|min|max|fn?m(?:add|sub)\d+)ss\b|f(?:add|sub|mul|div|sqrt|m\w+)\s+s\d)"
)


def vectorisation() -> None:
    points = np.random.default_rng(0).random((20_000, 3))
    fcm(points, 3), hamfcm(points, 3).labels
    names = ["fcm_pass", "range_pass", "hamfcm_pass", "membership_pass"]
    print_table("float32 arithmetic in the assembly", ["Kernel", "Vector", "Scalar"], map(_counts, names))
    print_table(
        "With LLVM's loop vectoriser switched off",
        ["Call", "Slower by"],
        (
            [f"`{name}`", f"{_seconds(name, vectorised=False) / _seconds(name, vectorised=True):.1f}×"]
            for name in ("fcm", "hamfcm")
        ),
    )


def _seconds(method: str, *, vectorised: bool) -> float:
    code = (
        f"import timeit; from benchmarks.speed_fits import *; points = distinct_colors(POINTS);"
        f"print(min(timeit.repeat(lambda: whole_call({method}, points, 3), number=1, repeat=10)))"
    )
    with tempfile.TemporaryDirectory() as cache:
        switches = {"NUMBA_LOOP_VECTORIZE": str(int(vectorised)), "NUMBA_CACHE_DIR": cache}
        return float(subprocess.check_output([sys.executable, "-c", code], env=os.environ | switches))


def _counts(name: str) -> list[object]:
    cached = getattr(kernels, name)
    fresh = numba.njit(fastmath=True, error_model="numpy")(cached.py_func)  # a cached one shows no assembly
    fresh.compile(cached.signatures[0])
    text = fresh.inspect_asm(cached.signatures[0])
    return [f"`{name}`", *(len(re.findall(kind, text, re.MULTILINE)) for kind in (_PACKED, _SCALAR))]
