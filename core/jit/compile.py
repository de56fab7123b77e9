"""The decorators that turn plain typed Python into machine code.

`kernel` and `inline` run without Numba's allocator, so code that allocates fails to compile.
With NUMBA_DISABLE_JIT=1 both leave the function as it is, for debuggers and coverage.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from .cache import cache_folder
from .numba_internals import Kernel, call_compiled, enable_caching, is_cached, jit_is_disabled

F = TypeVar("F", bound=Callable[..., Any])

# `contract` only fuses multiplications and additions; the rest of fastmath would remove NaN checks.
# The NumPy error model makes a division by zero yield infinity for the guard to catch, not raise.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
OVERLOAD_OPTIONS: Any = {"_nrt": False, "forceinline": True}  # for what Numba's `overload` adds to kernels


def kernel(function: F) -> F:
    """Compile a function that cannot allocate. Python and other kernels may call it."""
    if jit_is_disabled():
        return function
    compiled = Kernel(function, _OPTIONS)
    if cache_folder() is not None:
        enable_caching(compiled)
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a small function into each kernel that calls it. From Python it stays Python."""
    if not jit_is_disabled():
        call_compiled(function, Kernel(function, {**_OPTIONS, "forceinline": True}))
    return function


def is_uncompiled(function: Any) -> bool:
    """Will the first call of this kernel compile it, and cache the result?"""
    return not (jit_is_disabled() or cache_folder() is None or is_cached(function))
