"""A Numba dispatcher that makes machine code only for the kernels that Python calls.

Numba optimises and assembles every function together with all that it calls, so a leaf five levels
down is built five times. Here a kernel called from another is only lowered, and the outermost does
the rest once. Lowered parts are kept on disk, so that two processes can share the first start.
All this rests on Numba's internals, hence the narrow version range.
"""

import contextlib
import functools
import itertools
import os
import pickle
import secrets
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba.core import bytecode, codegen, compiler, registry, serialize, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import make_concrete_template

from .cache import alone_at, place_of

_Library: Any = codegen.JITCodeLibrary
_Dispatcher: Any = registry.CPUDispatcher
_Compiler: Any = compiler.Compiler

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
