"""Whether each step of an iteration compiles to vector instructions on this machine."""

import re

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


def _counts(name: str) -> list[object]:
    cached = getattr(kernels, name)
    fresh = numba.njit(fastmath=True, error_model="numpy")(cached.py_func)  # a cached one shows no assembly
    fresh.compile(cached.signatures[0])
    text = fresh.inspect_asm(cached.signatures[0])
    return [f"`{name}`", *(len(re.findall(kind, text, re.MULTILINE)) for kind in (_PACKED, _SCALAR))]
