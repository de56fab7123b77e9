"""A full memory barrier, for data shared between processes on weakly ordered machines such as ARM."""

from typing import Any

from numba.extending import overload

from .compile import OVERLOAD_OPTIONS, kernel
from .numba_internals import memory_fence


def _barrier() -> None:
    """Without the compiler (NUMBA_DISABLE_JIT, for debugging) there is no barrier to emit."""


@overload(_barrier, jit_options=OVERLOAD_OPTIONS, strict=False)
def _compiled_barrier() -> Any:
    emit: Any = memory_fence
    return lambda: emit()


@kernel
def fence() -> None:
    """No load or store moves across this call, in the compiler or in the processor."""
    _barrier()
