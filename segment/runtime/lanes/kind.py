"""The type of lanes, as numba and LLVM know it."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import config
from numba.core.codegen import get_host_cpu_features
from numba.extending import models, register_model

Lanes = Any

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# Two registers, so that the processor has a second instruction to start while it waits for the first.
WIDTH = 32 if "+avx512f" in _FEATURES else 16


class Kind(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(Kind)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Kind) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH))


FLOATS, INTEGERS, TRUTHS = Kind(types.float32), Kind(types.int32), Kind(types.boolean)
INT32 = ir.IntType(32)


def picked(builder: Any, first: Any, second: Any, places: Sequence[int]) -> Any:
    """The lanes at these places of two vectors that are laid end to end."""
    return builder.shuffle_vector(first, second, ir.VectorType(INT32, len(places))(list(places)))
