"""The decorators that turn plain typed Python into machine code.

`kernel` and `inline` run without Numba's allocator, so code that allocates fails to compile.
With NUMBA_DISABLE_JIT=1 both leave the function as it is, for debuggers and coverage.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba.core import config, types
from numba.core.typing.templates import infer_global

from .cache import Locator, cache_folder
from .numba_internals import Kernel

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
_SETTINGS: Any = config
_LOCATOR = f"{Locator.__module__}.Locator"
_PYTHON = f"py{sys.version_info.major}{sys.version_info.minor}{sys.abiflags}"  # as Numba names its files
_INLINED: list[Kernel] = []  # Numba itself holds them only weakly


def kernel(function: F) -> F:
    """Compile a function that cannot allocate. Python and other kernels may call it."""
    if _SETTINGS.DISABLE_JIT:
        return function
    compiled = Kernel(function, _OPTIONS)
    if cache_folder() is not None:
        usual, _SETTINGS.CACHE_LOCATOR_CLASSES = _SETTINGS.CACHE_LOCATOR_CLASSES, _LOCATOR
        try:
            compiled.enable_caching()
        finally:
            _SETTINGS.CACHE_LOCATOR_CLASSES = usual
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a small function into each kernel that calls it. From Python it stays Python."""
    if not _SETTINGS.DISABLE_JIT:
        compiled = Kernel(function, {**_OPTIONS, "forceinline": True})
        _INLINED.append(compiled)
        infer_global(function, types.Dispatcher(compiled))
    return function


def is_uncompiled(function: Any) -> bool:
    """Will the first call of this kernel compile it, and keep the result?"""
    if _SETTINGS.DISABLE_JIT or cache_folder() is None:
        return False
    return not any(Path(function.stats.cache_path).glob(f"*.{function.__name__}-*.{_PYTHON}.*nbc"))
