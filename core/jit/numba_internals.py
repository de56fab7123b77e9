"""All that rests on Numba's internals, which is why its version range is narrow.

No other file may import from `numba.core` or `llvmlite`. `tests/core/jit/test_numba_internals.py` enforces
that, and fails if a new Numba changes what this file uses.

Numba optimises and assembles every function together with all that it calls, so a leaf five levels down
is built five times. `Kernel` only lowers a function that another kernel calls, and the outermost does the
rest once. Lowered parts are cached on disk, so that two processes can share the first compilation.
"""

import contextlib
import functools
import itertools
import os
import pickle
import secrets
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from llvmlite import binding
from numba.core import (
    bytecode,
    caching,
    cgutils,
    codegen,
    compiler,
    config,
    event,
    registry,
    serialize,
    types,
)
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import infer_global, make_concrete_template
from numba.extending import intrinsic

from .cache import alone_at, cache_folder, fingerprint, place_of

_Library: Any = codegen.JITCodeLibrary
_Dispatcher: Any = registry.CPUDispatcher
_Compiler: Any = compiler.Compiler
_SETTINGS: Any = config
_PYTHON = f"py{sys.version_info.major}{sys.version_info.minor}{sys.abiflags}"  # as Numba names its files
_INLINED: list["Kernel"] = []  # Numba itself holds them only weakly

# Numba spells a record's type out many times for each function, and the tick's state has hundreds of fields.
types.Record.__repr__ = functools.cache(types.Record.__repr__)  # pyright: ignore[reportAttributeAccessIssue]


def _renumber() -> None:
    """Numba tells symbols apart by a count, and parts from different processes must not share one."""
    bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(60))


_renumber()
os.register_at_fork(after_in_child=_renumber)


class _Part(_Library):
    """Code that exists only to be linked into its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def restore(self, bitcode: bytes) -> None:
        self._final_module = self._shared_module = binding.parse_bitcode(bitcode)
        self._finalize_final_module()


class _Whole(_Library):
    """Code that Python calls. Its loops run over a few joints, too few to gain from vectors or unrolling."""

    def _optimize_final_module(self) -> None:
        options: Any = binding.create_pipeline_tuning_options(speed_level=3)
        options.loop_vectorization = options.loop_interleaving = options.loop_unrolling = False
        options.slp_vectorization = False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _WholeCompiler(_Compiler):
    def __init__(self, typing: Any, target: Any, _library: None, *more: Any) -> None:
        library = _Whole(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *more)


class Kernel(_Dispatcher):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions={"nopython": True, **options}, pipeline_class=_WholeCompiler)
        self._parts: dict[tuple[Any, ...], Any] = {}  # the signature for each set of arguments' types

    def compile(self, sig: Any) -> Any:
        with alone_at(place_of(self.py_func, "whole")):
            return super().compile(sig)

    def lower_for(self, *values: Any) -> None:
        """Do now what a kernel that calls this one with such values would need done."""
        self.targetctx.refresh()
        self.get_call_template(tuple(map(self.typeof_pyval, values)), {})

    @global_compiler_lock
    def get_call_template(self, args: Any, kws: Any) -> tuple[Any, ...]:
        """Numba asks this when compiled code calls the kernel."""
        pysig, args = self._compiler.fold_argument_types(args, kws)
        args = tuple(map(types.unliteral, args))
        if args not in self._parts:
            self._parts[args], description, bitcode = pickle.loads(self._fetch(args))
            library = _Part(self.targetctx.codegen(), self.py_func.__qualname__)
            library.restore(bitcode)
            self.targetctx.insert_user_function((self, args), description, [library])
        name = self.py_func.__name__
        return make_concrete_template(name, key=name, signatures=[self._parts[args]]), pysig, args, {}

    def get_overload(self, args: Any) -> Any:
        return self, tuple(args)

    def _fetch(self, args: tuple[Any, ...]) -> bytes:
        """The part as it is kept. A new one takes that form too, so the code is the same whoever made it."""
        place = place_of(self.py_func, repr((args, self.targetctx.codegen().magic_tuple())))
        with alone_at(place):
            if place and place.exists():
                return place.read_bytes()
            kept, movable = self._lower(args)
            if place and movable:
                with contextlib.suppress(OSError):
                    place.with_suffix(".new").write_bytes(kept)
                    place.with_suffix(".new").replace(place)
            return kept

    def _lower(self, args: tuple[Any, ...]) -> tuple[bytes, bool]:
        """The part, and whether another process can use it."""
        flags: Any = compiler.Flags()
        self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _Part(self.targetctx.codegen(), self.py_func.__qualname__)
        part: Any = compiler.compile_extra(
            self.typingctx, self.targetctx, self.py_func, args, None, flags, {}, library
        )
        part.fndesc.typemap = part.fndesc.calltypes = None
        bitcode = library._get_module_for_linking().as_bitcode()
        return serialize.dumps((part.signature, part.fndesc, bitcode)), not library.has_dynamic_globals


class Locator(caching.UserProvidedCacheLocator):
    """Files a kernel under what its source says, wherever that source is installed.

    Numba notices a change in a kernel's own file only, and would run stale code after a change
    in a function that it imports. So the folder's name covers everything that it imports.
    """

    def get_cache_path(self) -> str:
        return f"{cache_folder()}/{fingerprint(Path(self._py_file))}"

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> "Locator":
        return cls(py_func, py_file)


def jit_is_disabled() -> bool:
    """Is NUMBA_DISABLE_JIT set, so that kernels run as Python?"""
    return bool(_SETTINGS.DISABLE_JIT)


def host_cpu() -> str:
    """The processor that code is compiled for."""
    return binding.get_host_cpu_name()


def enable_caching(kernel: Kernel) -> None:
    """Cache this kernel's machine code where `Locator` says. Other users of Numba keep their own locator."""
    usual = _SETTINGS.CACHE_LOCATOR_CLASSES
    _SETTINGS.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator"
    try:
        kernel.enable_caching()
    finally:
        _SETTINGS.CACHE_LOCATOR_CLASSES = usual


def is_cached(kernel: Any) -> bool:
    """Does the cache hold machine code of this kernel, for this Python?"""
    return any(Path(kernel.stats.cache_path).glob(f"*.{kernel.__name__}-*.{_PYTHON}.*nbc"))


def call_compiled(function: Callable[..., Any], compiled: Kernel) -> None:
    """Make kernels that call the Python `function` use `compiled` in its place."""
    _INLINED.append(compiled)
    infer_global(function, types.Dispatcher(compiled))


@contextlib.contextmanager
def on_compiler_pass(callback: Callable[[], None]) -> Iterator[None]:
    """Within the block, call `callback` whenever the compiler begins a pass."""

    class Listener(event.Listener):
        def on_start(self, event: Any) -> None:
            callback()

        def on_end(self, event: Any) -> None:
            pass

    with event.install_listener("numba:run_pass", Listener()):
        yield


@intrinsic
def copy_record(_typing: Any, target: Any, source: Any) -> Any:
    """One memmove between two records of the same type."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        size = context.get_constant(types.intp, target.size)
        cgutils.raw_memmove(builder, arguments[0], arguments[1], size, 1)
        return context.get_dummy_value()

    return (types.void(target, source), generate) if target == source else None


@intrinsic
def memory_fence(_typing: Any) -> Any:
    """LLVM's sequentially consistent fence."""

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return types.void(), generate
