"""A full memory barrier, for data shared between processes on weakly ordered machines such as ARM."""

from typing import Any

from numba.core import types
from numba.extending import intrinsic, overload

from .compile import OVERLOAD_OPTIONS, kernel


def _barrier() -> None:
    """Without the compiler (NUMBA_DISABLE_JIT, for debugging) there is no barrier to emit."""


@intrinsic
def _llvm_fence(_typing: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return types.void(), generate


@overload(_barrier, jit_options=OVERLOAD_OPTIONS, strict=False)
def _compiled_barrier() -> Any:
    emit: Any = _llvm_fence
    return lambda: emit()


@kernel
def fence() -> None:
    """No load or store moves across this call, in the compiler or in the processor."""
    _barrier()
