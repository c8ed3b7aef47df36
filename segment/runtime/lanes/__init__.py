"""`Lanes`: one number for each of `WIDTH` neighbouring points, held in the processor's vector registers.

In a kernel, lanes take `+ += - * / & << >> < > ==`, `min` and `max`, and a plain number beside them stands
for itself in every lane. They are LLVM's own vectors, so they compile for any processor. LLVM can vectorise
plain loops too, but only innermost ones: each sum over the clusters would then go through memory, and
compiling would take longer.
"""

from segment.runtime.lanes.arithmetic import (
    bits_of,
    filled,
    float_from,
    greatest_of,
    least_of,
    magnitude,
    sqrt,
    sum_of,
    to_float,
    to_integer,
    where,
)
from segment.runtime.lanes.kind import WIDTH, Lanes
from segment.runtime.lanes.memory import columns_of, copy_rows, in_whole_lanes, load, prefetch, store
from segment.runtime.lanes.powers import exp2, log2, quick_exp2

__all__ = [
    "WIDTH",
    "Lanes",
    "bits_of",
    "columns_of",
    "copy_rows",
    "exp2",
    "filled",
    "float_from",
    "greatest_of",
    "in_whole_lanes",
    "least_of",
    "load",
    "log2",
    "magnitude",
    "prefetch",
    "quick_exp2",
    "sqrt",
    "store",
    "sum_of",
    "to_float",
    "to_integer",
    "where",
]
